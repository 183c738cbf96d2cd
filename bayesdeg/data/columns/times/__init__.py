"""Columns of time: ages, durations, dates and calendar years."""
