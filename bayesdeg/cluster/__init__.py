"""Fits and RUL over partitioned data, with Dask."""

from bayesdeg.cluster.fitting import fit_partitioned
from bayesdeg.cluster.prediction import write_rul

__all__ = ["fit_partitioned", "write_rul"]
