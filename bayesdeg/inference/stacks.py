"""Where the libraries differ between releases: ArviZ 0.23 (with PyMC 5) and ArviZ 1 (with PyMC 6), and nutpie."""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from bayesdeg.compiled import ensure_cache_folders

_SHORTEST_TAIL = 5


class CannotLower(Exception):
    """A model cannot be run from a tape here, so nutpie has to compile it."""


def nutpie_density(size: int, make_density: Callable[[], Any]) -> Any:
    """nutpie's model of a Python log density. That entry is not public, so any release may have changed it."""
    try:
        from nutpie.compiled_pyfunc import from_pyfunc

        return from_pyfunc(
            size,
            make_density,
            lambda *_: lambda z: {"point": np.array(z)},
            [np.dtype("float64")],
            [(size,)],
            ["point"],
            make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
        )
    except (ImportError, TypeError) as error:
        raise CannotLower("nutpie takes no Python density") from error


def arviz() -> Any:
    """The module, imported quietly."""
    ensure_cache_folders()
    if "arviz" not in sys.modules:
        # 0.23 announces version 1 on import. The filter stays, since restoring the filters would undo other threads'.
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    import arviz as az

    return az


def container(groups: dict[str, Any]) -> Any:
    """The installed ArviZ's own container for these xarray datasets."""
    az = arviz()
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    import xarray

    return xarray.DataTree.from_dict(groups)


def convergence(values: dict[str, NDArray]) -> dict[str, dict[str, float]]:
    """R-hat and bulk and tail ESS by parameter; for a vector, the worst element's."""
    import xarray

    az = arviz()
    data = xarray.Dataset(
        {f"v{k}": (("chain", "draw", f"d{k}")[: value.ndim], value) for k, value in enumerate(values.values())}
    )
    with np.errstate(all="ignore"):
        tables = {
            "ess_bulk": az.ess(data, method="bulk").min(),
            "ess_tail": az.ess(data, method="tail", prob=(0.05, 0.95)).min(),
        }
        if data.sizes["chain"] > 1:
            tables = {"r_hat": az.rhat(data).max(), **tables}
    return {column: {name: float(table[f"v{k}"]) for k, name in enumerate(values)} for column, table in tables.items()}


def pareto_smooth(log_ratios: NDArray) -> tuple[NDArray, NDArray]:
    """Normalised PSIS log weights and Pareto k for importance ratios with a row a case.

    Where too few of the largest ratios differ to fit a tail to, the weights are not smoothed and k is inf. Where all
    the ratios are the same, the weights are exact and k is -inf.
    """
    count = log_ratios.shape[1]
    tail = int(min(count / 5, 3 * np.sqrt(count)))
    with np.errstate(all="ignore"):
        log_weights = log_ratios - logsumexp(log_ratios, axis=1, keepdims=True)
        k = np.where(np.ptp(log_ratios, axis=1) == 0, -np.inf, np.inf)
        if tail < _SHORTEST_TAIL:
            return log_weights, k
        spread = np.ptp(np.partition(log_weights, -tail, axis=1)[:, -tail:], axis=1)
        if (cases := np.flatnonzero((spread > 1e-300) & (spread < np.inf))).size:
            smoothed, shape = _psis(log_weights[cases])
            fitted = np.isfinite(shape) & np.isfinite(smoothed.max(axis=1))
            log_weights[cases[fitted]], k[cases[fitted]] = smoothed[fitted], shape[fitted]
    return log_weights, k


def _psis(log_ratios: NDArray) -> tuple[NDArray, NDArray]:
    import xarray

    az = arviz()
    if az.__version__.startswith("0."):
        return az.psislw(log_ratios)
    smoothed, k = xarray.DataArray(-log_ratios, dims=("case", "draw")).azstats.psislw(dim="draw")
    return smoothed.transpose("case", "draw").values, k.values
