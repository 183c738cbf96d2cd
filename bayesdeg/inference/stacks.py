"""Where the libraries differ between releases: ArviZ 0.23 (with PyMC 5) and ArviZ 1 (with PyMC 6), and nutpie."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.compiled import ensure_cache_folders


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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces version 1 on import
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
    """Normalised PSIS log weights and Pareto k for importance ratios with a row a case."""
    import xarray

    az = arviz()
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller reports high k itself
        if az.__version__.startswith("0."):
            return az.psislw(log_ratios.copy())
        smoothed, k = xarray.DataArray(-log_ratios, dims=("case", "draw")).azstats.psislw(dim="draw")
    return smoothed.transpose("case", "draw").values, k.values
