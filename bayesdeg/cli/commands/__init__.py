"""The commands, by the user's job."""
