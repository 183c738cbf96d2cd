"""A fit as a file: what writing and reading share. docs/saved-fits.md describes the layout."""

import hashlib

import numpy as np
from numpy.typing import NDArray

FORMAT_VERSION = 10
READING_ARRAYS = ("time", "value", "rows")
UNIT_ARRAYS = ("end_time", "failed", "removed")
LOG_ARRAYS = ("owner", "time", "rows")
# NetCDF's mark on a variable that has a dimension's name, as in version 1. The checksum leaves those out.
CLASH = "_nc4_non_coord_"

Groups = dict[str, dict[str, NDArray]]


def group_name(kind: str, member: int) -> str:
    """The first member has ArviZ's own group names."""
    return f"{kind}_{member}" if member else kind


def checksum(groups: Groups) -> str:
    digest = hashlib.sha256()
    for name in sorted(groups):
        for key in sorted(key for key in groups[name] if not key.startswith(CLASH)):
            values = groups[name][key]
            digest.update(f"{name}/{key}{values.shape}".encode())
            digest.update(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()
