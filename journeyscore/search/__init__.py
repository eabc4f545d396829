"""Models of shoppers who open products one at a time, at a cost."""
