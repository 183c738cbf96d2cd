"""Matplotlib plots. Each takes `ax=` and returns the Axes."""
