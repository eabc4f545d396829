"""Which advertising channels earn their conversions."""
