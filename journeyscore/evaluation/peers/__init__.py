"""What a shop could use instead. They share the reading of a log with the journey model, and none of its fit."""
