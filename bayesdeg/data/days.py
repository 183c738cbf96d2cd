"""Dates as plain numbers."""

import numpy as np
from numpy.typing import NDArray


def day_numbers(dates: NDArray) -> NDArray:
    """Days from 1970, with their fractions. NaT gives NaN."""
    return (dates - np.datetime64(0, "s")) / np.timedelta64(1, "D")


def seconds_of(dates: NDArray) -> NDArray:
    """Seconds from 1970. NaT gives NaN."""
    return (dates - np.datetime64(0, "s")) / np.timedelta64(1, "s")
