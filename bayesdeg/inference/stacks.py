"""Where ArviZ 0.23 (with PyMC 5) and ArviZ 1 (with PyMC 6) differ."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray


def arviz() -> Any:
    """The module, imported quietly."""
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
        {name: (("chain", "draw", f"{name}_dim")[: value.ndim], value) for name, value in values.items()}
    )
    with np.errstate(all="ignore"):
        tables = {
            "ess_bulk": az.ess(data, method="bulk").min(),
            "ess_tail": az.ess(data, method="tail", prob=(0.05, 0.95)).min(),
        }
        if data.sizes["chain"] > 1:
            tables = {"r_hat": az.rhat(data).max(), **tables}
    return {column: {name: float(table[name]) for name in values} for column, table in tables.items()}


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
