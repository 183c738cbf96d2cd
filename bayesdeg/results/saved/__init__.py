"""A fit as a file: writing it, reading it, and the earlier format versions."""
