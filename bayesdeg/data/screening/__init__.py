"""Finding the readings that cannot be what they seem."""
