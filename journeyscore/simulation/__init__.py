"""Simulated shops whose true parameters are known."""
