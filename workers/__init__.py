"""Offline jobs. They take stores and options as arguments, and read no settings."""
