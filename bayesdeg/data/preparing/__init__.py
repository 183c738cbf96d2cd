"""From the user's record to the readings that a model is given."""
