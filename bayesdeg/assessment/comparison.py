"""Bayesian and classical fits in one table, with their leave-one-unit-out predictive density."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats
from scipy.special import logsumexp

from bayesdeg.assessment.checks import forecasts, origins_of
from bayesdeg.data import Fleet, as_fleet
from bayesdeg.data.preparing.limits import ThresholdLike, number_only
from bayesdeg.data.reading.reader import FleetLike
from bayesdeg.errors import AccuracyWarning, BayesdegError, DataError, ModelError, UnsupportedError, warn
from bayesdeg.fitting.automatic.specimen_curves import specimen_models
from bayesdeg.fitting.entry import fit_quietly
from bayesdeg.inference import METHODS, Settings, estimate, stacks
from bayesdeg.models.registry import ModelLike, as_model, own_methods
from bayesdeg.notes import Note, Severity
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.predictor import ModelForecaster
from bayesdeg.progress import counted, shows
from bayesdeg.results import Fit

DEFAULT_MODELS = ("wiener", "gamma", "ig", "ou", "empirical", "pseudo")
DEFAULT_METHODS = ("nuts", "mle", "gmm")
_MOST_ORIGINS = 400

HIGH_K = 0.7
_MOST_REFITS = 20
_FORECAST_FOLDS, _FORECAST_DRAWS = 3, 300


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
    if "aic" not in fit.draws.info or fit.bound.selection.most_readings:
        return np.nan
    whole, first = conditional_log_likelihood(fit.plug_in().forecaster, fit.fitted)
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
        usual = [
            model
            for model in specimen_models(fleet, number_only(threshold), {})
            if model == as_model(model, random_effects=False)
        ]
    for model in counted([models] if isinstance(models, str) else models or usual, "Models"):
        own = own_methods(model)
        for method in [m for m in wanted if m in (own or METHODS)] or (own[:1] if own else wanted):
            try:
                fits.append(fit_quietly(fleet, model, threshold, method=method, **options))
            except BayesdegError as error:
                if methods or not (method == "gmm" and isinstance(error, UnsupportedError)):
                    refusals.setdefault(str(error), (f"{model} by {method}", error))
            else:
                for caution in fits[-1].recorded_cautions:
                    warn(caution)
    if not fits:
        raise next(iter(refusals.values()))[1]
    for pair, reason in refusals.values():
        warn(Note("model-left-out", f"Left out {pair}: {reason}", Severity.CAUTION))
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


@dataclass(frozen=True)
class LeaveOneOut:
    """Each unit's log predictive density; `unreliable` marks a high Pareto k that no refit replaced."""

    elpd: NDArray
    unreliable: NDArray
    refits: int


def leave_one_out(fit: Fit, refit: bool = True) -> LeaveOneOut:
    """The density of each unit's later readings and record, given its first reading and the other units.

    A Bayesian fit uses Pareto-smoothed importance sampling, and is refitted without each unit whose k is
    above `pareto_k_limit`, up to 20 of them. A classical fit is refitted in up to 20 folds.
    """
    if not fit.has_likelihood:
        return LeaveOneOut(np.full(fit.fitted.n_units, np.nan), np.zeros(fit.fitted.n_units, bool), 0)
    parts = [(weight, _one_model(member, refit)) for weight, member in fit.members]
    return LeaveOneOut(
        logsumexp([np.log(weight) + part.elpd for weight, part in parts], axis=0),
        np.logical_or.reduce([part.unreliable for _, part in parts]),
        sum(part.refits for _, part in parts),
    )


def pareto_k_limit(draws: int) -> float:
    """The largest k at which so many draws give a reliable estimate, which takes about 10**(1 / (1 - k)) of them."""
    return min(1 - 1 / np.log10(max(draws, 2)), HIGH_K)


def conditional_log_likelihood(forecaster: ModelForecaster, fleet: Fleet) -> tuple[NDArray, NDArray]:
    """Draws x units: of the whole history, and of what every model may take as given, its first reading.

    A censored step's chance is turned into a density over the resolution, as the other models give.
    """
    bound = forecaster.bound
    panel = bound.panel(fleet)
    whole = bound.log_likelihood(forecaster.theta, panel)
    if panel.has_censored:
        whole = whole - np.log(bound.frame.resolution) * np.bincount(panel.owner[panel.censored], minlength=len(fleet))
    if not bound.can.reread_units:
        return whole, np.zeros_like(whole)
    return whole, bound.log_likelihood(forecaster.theta, bound.first_readings(fleet))


def _one_model(fit: Fit, refit: bool) -> LeaveOneOut:
    fleet, count = fit.fitted, fit.fitted.n_units
    if not fit.bound.selection.explains_all:
        return _by_forecasts(fit)
    elpd, k, limit = np.full(count, np.nan), np.full(count, np.inf), HIGH_K
    if fit.draws.point is None:
        draws = min(fit.forecaster.count, 4000 if count < 500 else 500)
        forecaster, limit = replace(fit.forecaster, theta=fit.forecaster.thinned(draws)), pareto_k_limit(draws)
        for units in np.array_split(np.arange(count), 1 + count // 2000):
            whole, first = conditional_log_likelihood(forecaster, fleet.take(units))
            log_weights, k[units] = stacks.pareto_smooth(-whole.T)
            elpd[units] = _density(whole, first, log_weights.T)
        doubtful = np.flatnonzero(~(k <= limit))
        folds = [[unit] for unit in doubtful[np.argsort(-k[doubtful])][:_MOST_REFITS]] if refit else []
    else:
        folds = [list(range(first, count, _MOST_REFITS)) for first in range(min(count, _MOST_REFITS))]
    method = "smc" if fit.draws.point is None else fit.method
    settings = Settings(fit.draws.info.get("seed", 0), draws=250, progress=False)
    folds = folds if count > 1 and fit.method != "custom" else []
    for held in counted(folds, "Refitting"):
        training = fleet.take(np.setdiff1d(np.arange(count), held))
        again = Fit.of(fit.bound, training, estimate(fit.bound, training, method, settings))
        elpd[held], k[held] = _density(*conditional_log_likelihood(again.forecaster, fleet.take(held)), 0.0), -np.inf
    return LeaveOneOut(elpd, ~(k <= limit), len(folds))


def _by_forecasts(fit: Fit) -> LeaveOneOut:
    """For a model whose likelihood leaves readings out: the density of each under its simulated one-step forecast.

    A forecast is taken as Student on 5 degrees of freedom, with the median and quartiles of the simulated readings.
    """
    fleet, count, rng = fit.fitted, fit.fitted.n_units, np.random.default_rng(0)
    elpd, folds = np.zeros(count), min(count, _FORECAST_FOLDS)
    settings = Settings(fit.draws.info.get("seed", 0), draws=_FORECAST_DRAWS, chains=1, progress=False)
    for fold in counted(range(folds), "Refitting"):
        training = fleet.take(np.flatnonzero((np.arange(count) % folds != fold) | (count == 1)))
        again = Fit.of(fit.bound, fleet, estimate(fit.bound, training, "smc", settings))
        origins = origins_of(fleet)
        for readings, _, values in forecasts(
            again, fleet, origins[fleet.owner[origins] % folds == fold], 1, _FORECAST_DRAWS, rng
        ):
            low, middle, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
            forecast = stats.t(5, middle, (high - low) / (2 * stats.t.ppf(0.75, 5)))
            elpd += np.bincount(fleet.owner[readings], forecast.logpdf(fleet.value[readings]), count)
    return LeaveOneOut(elpd, np.zeros(count, bool), folds)


def _density(whole: NDArray, first: NDArray, log_weights: NDArray | float) -> NDArray:
    return logsumexp(whole + log_weights, axis=0) - logsumexp(first + log_weights, axis=0)
