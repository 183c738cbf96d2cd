"""Alarm levels and inspection policies, by their long-run cost."""
