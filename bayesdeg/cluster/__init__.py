"""Fits and RUL over partitioned data, with Dask."""

from bayesdeg.cluster.prediction import write_rul
from bayesdeg.cluster.reduction import fit_partitioned

__all__ = ["fit_partitioned", "write_rul"]
