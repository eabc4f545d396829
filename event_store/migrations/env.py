"""Alembic's entry point: runs inside the transaction that `migrate` holds."""

from alembic import context

from event_store.migrations import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
