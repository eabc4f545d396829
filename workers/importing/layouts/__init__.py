"""Layouts say what a table's columns mean. To add one, write a module with a `LAYOUT` and list it here."""

from workers.importing.layouts import activity, catalog, events, panel

# The first that fits a header reads the file, so the more particular come first.
LAYOUTS = {each.name: each for each in (events.LAYOUT, activity.LAYOUT, panel.LAYOUT, catalog.LAYOUT)}
