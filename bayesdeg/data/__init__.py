"""Fleets, file readers and bundled examples."""

from bayesdeg.data.bundled import load_alloy_a
from bayesdeg.data.fleet import Fleet, Labels
from bayesdeg.data.reader import as_fleet, read_fleet

__all__ = ["Fleet", "Labels", "as_fleet", "load_alloy_a", "read_fleet"]
