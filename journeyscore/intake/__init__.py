"""What shops already emit, as our events."""
