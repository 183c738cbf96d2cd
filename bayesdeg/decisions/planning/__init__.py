"""Degradation tests that estimate a percentile best for a budget."""
