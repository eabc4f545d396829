"""Accuracy on held-out later journeys, beside the models that a shop could use instead."""
