"""What only a classical estimate has: its covariance and information, and Wald and profile intervals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesdeg.data import Fleet
from bayesdeg.errors import UnsupportedError
from bayesdeg.inference import Draws
from bayesdeg.models import BoundModel


def fact(draws: Draws, name: str) -> Any:
    if name not in draws.info:
        raise UnsupportedError(
            f'{name} belongs to a classical fit (method="mle") of one likelihood; this is "{draws.method}".'
        )
    return draws.info[name]


def covariance(draws: Draws) -> pd.DataFrame:
    return pd.DataFrame(fact(draws, "covariance"), draws.info["free"], draws.info["free"])


def information(draws: Draws) -> pd.DataFrame:
    fact(draws, "log_likelihood")
    matrix = covariance(draws)
    scales = np.outer(*[np.diag(matrix) ** -0.5] * 2)
    return pd.DataFrame(np.linalg.inv(matrix * scales) * scales, matrix.index, matrix.columns)


def with_intervals(
    table: pd.DataFrame, bound: BoundModel, fleet: Fleet, draws: Draws, tail: float, kind: str
) -> pd.DataFrame:
    """A summary with "wald" or "profile" intervals in place of the draws' quantiles."""
    from bayesdeg.inference.profile import Profile  # its optimiser is slow to import

    score = -ndtri(tail)
    if kind == "wald":
        fact(draws, "covariance")
        table["lower"], table["upper"] = (table["estimate"] + side * score * table["se"] for side in (-1, 1))
        return table
    fact(draws, "log_likelihood")
    for name in draws.info["free"]:
        table.loc[name, ["lower", "upper"]] = Profile(bound, fleet, draws).interval(name, score**2)
    return table
