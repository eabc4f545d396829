"""Containers turn a file's bytes into tables, and know nothing of what the columns mean."""

# A header is looked for this far down, below any title.
HEADER_ROWS = 30
