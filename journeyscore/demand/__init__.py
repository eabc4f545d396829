"""Logit demand over a catalog, from views, carts and purchases (Zhang, chapter 1)."""
