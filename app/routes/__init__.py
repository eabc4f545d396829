"""A module for each resource. Routes are plain functions, so all their work is one hop to a thread."""
