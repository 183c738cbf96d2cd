"""Bayesian and classical fits in one table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.assessment.cross_validation import HIGH_K, conditional_log_likelihood, leave_one_out
from bayesdeg.assessment.forecasts import forecasts, origins_of
from bayesdeg.data import Fleet, as_fleet
from bayesdeg.data.preparing.limits import ThresholdLike, number_only
from bayesdeg.data.reading.reader import FleetLike
from bayesdeg.errors import AccuracyWarning, BayesdegError, DataError, DataNote, ModelError, UnsupportedError, warn
from bayesdeg.fitting.automatic.specimen_curves import specimen_models
from bayesdeg.fitting.entry import fit_quietly
from bayesdeg.inference import METHODS
from bayesdeg.inference.bootstrap import BOOTSTRAPS
from bayesdeg.models.registry import ModelLike
from bayesdeg.prognosis.conditions import At
from bayesdeg.progress import counted, shows
from bayesdeg.results import Fit

DEFAULT_MODELS = ("wiener", "gamma", "ig", "ou", "empirical", "pseudo")
DEFAULT_METHODS = ("nuts", "mle", "gmm")
_MOST_ORIGINS = 400


@shows("Comparing fits")
def compare(
    fits: Sequence[Fit] | Mapping[str, Fit] | FleetLike,
    models: Sequence[ModelLike] | None = None,
    threshold: ThresholdLike = None,
    *,
    methods: Sequence[str] | None = None,
    level: float = 0.9,
    at: At = None,
    tolerance: float | None = None,
    refit: bool = True,
    **options: object,
) -> pd.DataFrame:
    """Compare fits by how well they predict a unit that was left out, and by their B10.

    Args:
        fits: Fits of one fleet, as a list or by name. Or a fleet, to which each of `models` is fitted by each of
            `methods`; a pair that does not suit the data is left out with a note.
        models: The models to fit to a fleet. By default they are the four families, "empirical" and "pseudo".
        threshold: The failure level, as for `bayesdeg.fit`.
        methods: The methods by which to fit each model.
        level: The probability of the interval for B10.
        at: The use condition for B10.
        tolerance: How near a forecast must be to count in the IPA; by default 2.5 % of the readings' range.
        refit: Refit where Pareto k is high, rather than only flag it.
        **options: For `bayesdeg.fit`, when a fleet is given.

    Returns:
        A row for each fit, the best first: `elpd` with `elpd_diff` and `diff_se`, `aic`, `ipa_1`, `ipa_inf`, and `b10`
        with its interval. The manual's page on choosing and checking defines the columns.

    Examples:
        >>> fleet = bd.load_alloy_a()
        >>> fits = {t: bd.fit(fleet, "wiener", 1.6, transform=t, method="smc", seed=1) for t in ("none", "log")}
        >>> bd.compare(fits, refit=False).iloc[0, 0]
        'log'
    """
    if isinstance(fits, Fit | Mapping | list | tuple):
        if models or methods or threshold is not None or options:
            raise ModelError("Models, methods, a threshold and fit options go with a fleet, not with finished fits.")
        named = _named(fits)
    else:
        named = _named(_fit_all(as_fleet(fits), models, methods, threshold, options))
    fleet = named[0][1].fitted
    for name, other in named:
        if not same_data(fleet, other.fitted):
            raise DataError(f'The fit "{name}" is of other data than "{named[0][0]}". Compare fits of one fleet.')
    if tolerance is not None and not tolerance > 0:
        raise ModelError(f"The tolerance is {tolerance}. Give a positive distance in the readings' units.")

    rows, pointwise = [], []
    for name, one in counted(named, "Scoring"):
        life = one.lifetime(at=at).percentiles(10, level).iloc[0]
        loo = leave_one_out(one, refit)
        pointwise.append(loo.elpd)
        rows.append(
            {
                "model": name,
                "method": one.method,
                "elpd": loo.elpd.sum(),
                "high_k": int(loo.unreliable.sum()),
                "refits": loo.refits,
                "aic": _aic(one),
                **dict(zip(("ipa_1", "ipa_inf"), prognosis_indicators(one, tolerance), strict=True)),
                "b10": life["time"],
                "b10_lower": life["lower"],
                "b10_upper": life["upper"],
            }
        )
    table = pd.DataFrame(rows)
    behind = np.array(pointwise) - pointwise[int(table["elpd"].fillna(-np.inf).argmax())]
    table.insert(3, "elpd_diff", behind.sum(axis=1))
    table.insert(4, "diff_se", behind.std(axis=1) * np.sqrt(fleet.n_units))
    if table["high_k"].any():
        warn(
            f"Pareto k is above its limit ({HIGH_K}, or less with few draws) for some units that were not refitted "
            "(column high_k), so that elpd may be too kind. Fit with more draws, or use a backtest to decide.",
            AccuracyWarning,
        )
    return table.sort_values("elpd", ascending=False, kind="stable", ignore_index=True)


def prognosis_indicators(fit: Fit, tolerance: float | None = None) -> tuple[float, float]:
    """Deng's IPA: the mean chance that a forecast lies within `tolerance` of the next reading, and of
    every later one. Forecasts use the unit's history so far, from up to 400 origins."""
    origins = origins_of(fleet := fit.fitted.by_spell())
    if not (origins.size and fit.has_likelihood):
        return np.nan, np.nan
    if origins.size > _MOST_ORIGINS:
        origins = np.sort(np.random.default_rng(0).choice(origins, _MOST_ORIGINS, replace=False))
    tolerance = tolerance or 0.025 * np.ptp(fleet.value)
    found = [
        (ahead, (np.abs(values - fleet.value[readings]) <= tolerance).mean(axis=0))
        for readings, ahead, values in forecasts(fit, fleet, origins, None, 200, np.random.default_rng(0))
    ]
    ahead, chance = np.hstack(found)
    return float(chance[ahead == 1].mean()), float(chance.mean())


def _aic(fit: Fit) -> float:
    if "aic" not in fit.draws.info or fit.model.condense:
        return np.nan
    whole, first = conditional_log_likelihood(fit.plug_in().predictor, fit.fitted)
    return float(2 * fit.draws.info["parameters"] - 2 * (whole - first).sum())


def _fit_all(
    fleet: Fleet, models: Sequence[Any] | None, methods: Sequence[str] | None, threshold: ThresholdLike, options: Any
) -> list[Fit]:
    fits = []
    refusals: dict[str, tuple[str, BayesdegError]] = {}
    wanted = [methods] if isinstance(methods, str) else methods or DEFAULT_METHODS
    usual: Sequence[Any] = DEFAULT_MODELS
    if fleet.labels.sensors and not isinstance(threshold, Mapping):
        usual = ("convolution",) if threshold is not None else ("own-clock", "wandering", "wiener")
    elif fleet.is_destructive and "start" not in options:
        usual = [model for model in specimen_models(fleet, number_only(threshold), {}) if not model.random_effects]
    for model in counted([models] if isinstance(models, str) else models or usual, "Models"):
        family = getattr(model, "family", model)
        own = {"empirical": BOOTSTRAPS, "pseudo": ("mle",)}.get(family)
        for method in [m for m in wanted if m in (own or METHODS)] or (own[:1] if own else wanted):
            try:
                fits.append(fit_quietly(fleet, model, threshold, method=method, **options))
            except BayesdegError as error:
                if methods or not (method == "gmm" and isinstance(error, UnsupportedError)):
                    refusals.setdefault(str(error), (f"{model} by {method}", error))
            else:
                for caution in fits[-1]._recorded_cautions:
                    warn(caution)
    if not fits:
        raise next(iter(refusals.values()))[1]
    for pair, reason in refusals.values():
        warn(f"Left out {pair}: {reason}", DataNote)
    return fits


def _named(fits: Any) -> list[tuple[str, Fit]]:
    fits = [fits] if isinstance(fits, Fit) else fits
    pairs = list(fits.items()) if isinstance(fits, Mapping) else [(None, one) for one in fits]
    if not pairs or not all(isinstance(one, Fit) for _, one in pairs):
        raise ModelError("compare takes a list or dict of fits, or a fleet. Give at least one fit.")
    return [(one.label if name is None else str(name), one) for name, one in pairs]


def same_data(first: Fleet, second: Fleet) -> bool:
    names = ("offsets", "time", "value", "end_time")
    return all(np.array_equal(getattr(first, name), getattr(second, name), equal_nan=True) for name in names)
