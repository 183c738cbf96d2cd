"""Fleets, file readers and bundled examples."""

from bayesdeg.data.bundled import load_alloy_a
from bayesdeg.data.fleet import Fleet
from bayesdeg.data.labels import Labels as Labels
from bayesdeg.data.reading.reader import as_fleet as as_fleet
from bayesdeg.data.reading.reader import read_fleet

__all__ = ["Fleet", "load_alloy_a", "read_fleet"]
