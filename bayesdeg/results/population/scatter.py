"""How much of the scatter between lives lies at each level of a hierarchy."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr

from bayesdeg.errors import ModelError
from bayesdeg.models.arrays import ARRAYS
from bayesdeg.models.parts.groups import Grouping
from bayesdeg.prognosis.conditions import At, Conditions
from bayesdeg.prognosis.forecaster import Options
from bayesdeg.prognosis.future import unpaced
from bayesdeg.prognosis.intervals import mixed_band
from bayesdeg.prognosis.mixture import Mixture
from bayesdeg.prognosis.predictor import Predictor
from bayesdeg.results.predictions import Predictions

_DRAWS = 200


def variance_components(fit: Predictions, at: At, level: float) -> pd.DataFrame:
    if not fit._groups:
        raise ModelError("This fit has no groups. Fit with groups= (--group), such as site and machine.")
    of_member = _of_levels if fit.is_destructive else _of_log_lives
    variances = [(count / _DRAWS, of_member(predictor, max(count, 8), at)) for predictor, count in fit.shares(_DRAWS)]
    sd = mixed_band([(weight, np.sqrt(own)) for weight, own in variances], level)
    shares = [(weight, own / own.sum(axis=1, keepdims=True)) for weight, own in variances]
    band = mixed_band(shares, level)
    columns = {"sd": sd[1], "sd_lower": sd[0], "sd_upper": sd[2]}
    columns |= {"share": sum(weight * own.mean(axis=0) for weight, own in shares), "lower": band[0], "upper": band[2]}
    return pd.DataFrame({"level": [*fit._groups, "unit"], **columns})


def _of_levels(predictor: Predictor, draws: int, at: At) -> NDArray:
    values = predictor.bound.user_values(predictor.thinned(draws))
    return np.hstack([*(values[group.spread] for group in predictor.frame.groups), values["scatter"]]) ** 2


def _of_log_lives(predictor: Predictor, draws: int, at: At) -> NDArray:
    """Draws x levels. The last is what is left within one group: a unit's own rate, and the luck of its path."""
    predictor, frame = unpaced(predictor), predictor.frame
    covariates = {name: value for name, value in (at or {}).items() if name not in {g.column for g in frame.groups}}
    inner = [g for g in frame.groups if not any(g.column == column for o in frame.groups for column, *_ in o.lies_in)]
    at = covariates | {
        group.column: _typical(predictor, group) for group in inner or frame.groups[:1] if not group.slope_of
    }
    features = Conditions.steady(frame, at, "The scatter", new_unit=True).features[0]
    laws = predictor.laws(predictor.population_query(Options(at), draws))
    early, middle, late = np.split(Mixture([laws], (draws,)).ppf(ndtr([-1.0, 0.0, 1.0])), 3, axis=1)
    theta, clock, age = predictor.representative(draws), predictor.bound.clock, middle / frame.time_unit
    # What a factor on the rate does to a life depends on how the curve bends there.
    with np.errstate(all="ignore"):
        leverage = np.nan_to_num(clock(ARRAYS, theta, age) / (age * clock.slope(ARRAYS, theta, age)), nan=1.0)
        within = np.nan_to_num(np.log(late / early) / 2, nan=1e3, posinf=1e3)
    variances: dict[str, NDArray] = {}
    for group in frame.groups:
        sd = theta[group.spread] * (features[frame.place_of(group.slope_of)] if group.slope_of else 1.0)
        variances[group.column] = variances.get(group.column, 0.0) + (leverage * sd) ** 2
    return np.hstack([*variances.values(), within**2])


def _typical(predictor: Predictor, group: Grouping) -> str:
    return group.labels[int(np.abs(predictor.theta[group.effect].mean(axis=0)).argmin())]
