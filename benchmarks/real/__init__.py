"""Score the default model and its rivals on a folder of measured fleets."""
