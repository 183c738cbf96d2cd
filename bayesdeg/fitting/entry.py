"""`fit`: the way in for every model and method; and a separate fit for each group of units."""

from __future__ import annotations

import secrets
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from bayesdeg.data import Fleet, as_fleet, read_fleet
from bayesdeg.data.direction import direction_word
from bayesdeg.data.grades import Grades, stated_terms, with_same_grades
from bayesdeg.data.indices.health import HealthIndex
from bayesdeg.data.phrases import quoted, setting
from bayesdeg.data.preparing.limits import ThresholdLike, checked_threshold
from bayesdeg.data.preparing.preparation import Stated
from bayesdeg.data.preparing.repairs import repair_notes
from bayesdeg.data.preparing.worst_position import learned, position_notes
from bayesdeg.data.reading.reader import FleetLike
from bayesdeg.data.screening.codes import zero_notes
from bayesdeg.errors import BayesdegError, ModelError, UnsupportedError, warn
from bayesdeg.fitting.automatic.auto import fit_auto
from bayesdeg.fitting.automatic.specimen_curves import fit_specimens
from bayesdeg.fitting.automatic.sudden import KEYWORDS, fit_sudden
from bayesdeg.fitting.earlier import check_goes_with, informed, split_priors
from bayesdeg.fitting.named import learn_model, part_worn_notes
from bayesdeg.fitting.several_limits import fit_joint
from bayesdeg.inference import Settings
from bayesdeg.models import Model, as_model
from bayesdeg.models.parts.groups import unit_labels
from bayesdeg.models.registry import ModelLike, to_spec
from bayesdeg.notes import Note, Severity
from bayesdeg.parallel import Executor, run_all
from bayesdeg.progress import shows
from bayesdeg.results import Fit
from bayesdeg.results.composite import assembled
from bayesdeg.results.predictors import Predictor


@shows("Fitting")
def fit(
    fleet: FleetLike,
    model: ModelLike = "auto",
    threshold: ThresholdLike = None,
    *,
    method: str | None = None,
    direction: str | None = None,
    suspects: str = "set-aside",
    dense: str = "condense",
    first_crossing: bool = False,
    seed: int | None = None,
    draws: int | None = None,
    tune: int = 400,
    chains: int | None = None,
    target_accept: float | None = None,
    progress: bool = True,
    executor: Executor | None = None,
    value_range: tuple[float | None, float | None] | None = None,
    grades: str | Iterable[object] | None = None,
    **options: object,
) -> Fit:
    """Fit a degradation model to a fleet.

    Args:
        fleet: A Fleet, or a path or DataFrame for `read_fleet`.
        model: "auto", "wiener", "gamma", "ig", "ou", "path", "line", "own-clock", "wandering", "level-dependent",
            "convolution", "empirical", "destructive", "pseudo", the path of a TOML file, or a model object.
        threshold: The failure level; a pair of a lower and an upper limit; or the name of the column that holds each
            unit's own. With several value columns or positions, a mapping gives each its limit. None learns it from
            the fleet's failure records, and from several value columns a health index too. With `grades`, it is the
            first grade that counts as a failure.
        method: "nuts" (the default for a named model), "smc" (the same posterior without loading PyMC, and the default
            for "auto"), "mle" or "gmm". The empirical model has "bootstrap" (its default) and "bayesian-bootstrap".
        direction: "up" if a reading above the threshold is a failure, and "down" if one below it is. By default it is
            inferred from where the readings begin and how they move, and data that cannot tell are refused.
        suspects: What becomes of readings that cannot be right. "set-aside" leaves them out of the estimate, "keep"
            only names them, and "error" refuses the data. `Fit.suspects` lists them.
        dense: "condense" brings a history of more than 1,000 readings down to 100, and "keep" does not.
        first_crossing: A unit has failed once any reading reaches the threshold. By default, one whose later readings
            are clearly sound is running, with a flag.
        seed: The same seed gives the same fit. One is drawn and recorded if none is given.
        draws: The number of posterior draws in each chain; 1,000 by default. Without `draws`, `chains` and `method`,
            "auto" takes as many as it needs.
        tune: The number of warm-up steps in each chain.
        chains: The number of chains; 4 by default. A method without chains takes `draws` times this many draws.
        target_accept: The acceptance rate that NUTS aims for.
        progress: Show progress on standard error, in a terminal or a notebook.
        executor: A `concurrent.futures` executor or Dask client, for bootstrap replicates that need a refit.
        value_range: The least and the greatest value that a reading can have, such as (0, 100). Forecasts keep to it.
        grades: The grades that a reading can be, from best to worst, as for `read_fleet`.
        **options: Options of the model, such as ``priors={...}``, ``noise=True`` or ``time_scale="power"``.
            ``sudden=True`` lets units fail at any level, with a hazard that the level raises, and makes the threshold
            optional. "auto"
            also takes ``without=[...]``, as `AveragedFit.without` does. `priors` may be the fit of a related fleet, or
            a list of such a fit and a mapping.

    Returns:
        The fit. It is an `AveragedFit` for "auto", and a `JointFit` if several measures each have a limit.

    Examples:
        >>> fit = bd.fit(bd.load_alloy_a(), threshold=1.6, seed=1)
        >>> fit.rul().table()["status"].value_counts().to_dict()
        {'failed': 12, 'running': 9}
    """
    sampler = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept, "progress": progress}
    how: dict[str, Any] = {"method": method, "direction": direction, "seed": seed, "executor": executor, **sampler}
    how |= {"suspects": suspects, "dense": dense, "first_crossing": first_crossing, "value_range": value_range}
    if grades is not None:
        names = Grades.named(grades).names
        fleet = with_same_grades(fleet, names) if isinstance(fleet, Fleet) else read_fleet(fleet, grades=names)
    result = fit_quietly(as_fleet(fleet), model, threshold, **how, **options)
    for message in result.cautions:
        warn(message)
    return result


@dataclass(frozen=True)
class _Request:
    """The keywords of `fit`. `settings` are those of the sampler, and `options` those of the model."""

    settings: Settings
    options: dict[str, Any]
    method: str | None = None
    direction: str | None = None
    suspects: str = "set-aside"
    dense: str = "condense"
    first_crossing: bool = False
    value_range: tuple[float | None, float | None] | None = None

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> _Request:
        own = {field.name for field in fields(cls)} - {"settings", "options"}
        options = {name: value for name, value in keywords.items() if name not in own}
        return cls(Settings.taken_from(options), options, **{name: keywords[name] for name in own & keywords.keys()})


def fit_quietly(fleet: Fleet, model: Any, threshold: ThresholdLike, **keywords: Any) -> Fit:
    """`fit`, with its notes and problems left on the result: a warning would not leave a worker."""
    try:
        return _fit(fleet, model, threshold, _Request.of(keywords))
    except MemoryError:
        raise ModelError(
            f"The fit of {fleet.n_units:,} units ran out of memory. Give fewer draws, fewer groups or categories, or "
            "a sample of the units."
        ) from None


def _fit(fleet: Fleet, model: Any, threshold: ThresholdLike, request: _Request) -> Fit:
    threshold, direction = stated_terms(fleet, threshold, request.direction)
    earlier, options = split_priors(request.options)
    request = replace(request, direction=direction, options=options)
    if earlier is not None:
        check_goes_with(earlier, fleet, threshold)
        threshold = earlier.limits if threshold is None else threshold
    threshold = checked_threshold(threshold, fleet)
    if not isinstance(threshold, dict) or fleet.labels.position:
        return _fit_one_limit(fleet, model, threshold, request, earlier)
    if request.value_range is not None:
        raise UnsupportedError("value_range goes with one measure. Leave it out, or fit each on its own.")
    return fit_joint(fleet, threshold, lambda own, limit: _fit(own, model, limit, request), direction)


def _fit_one_limit(fleet: Fleet, model: Any, threshold: ThresholdLike, request: _Request, earlier: Fit | None) -> Fit:
    """Screen and prepare the record, learn a predictor from the prepared readings, and put the two together."""
    options, method, direction, index = dict(request.options), request.method, request.direction, None
    if isinstance(threshold, str):
        fleet = replace(fleet, labels=fleet.labels.remembering(limit=threshold))
    if fleet.labels.sensors and threshold is None and fleet.failed.any():
        index = HealthIndex.of(fleet, options.pop("covariates", ()))  # they correct the sensors, and not the rate
    is_auto = isinstance(model, str) and model == "auto"
    notes = index.notes() if index else _sum_notes(fleet) if is_auto and threshold is not None else []
    if not is_auto or (fleet.labels.sensors and index is None):
        is_auto, model = False, as_model("convolution" if is_auto else model, **options)
    if earlier is not None and (method in ("mle", "gmm") or not (is_auto or isinstance(model, Model))):
        raise UnsupportedError(
            "An earlier fit in priors= needs a Bayesian fit of a model with a likelihood, such as auto."
        )

    stated = options if is_auto else to_spec(model)
    if earlier is not None and (earlier.fails_suddenly or any(map(stated.get, KEYWORDS))):
        raise UnsupportedError("An earlier fit in priors= does not go with sudden failure. State priors by name.")
    known: dict[str, Any] = {name: stated.get(name) for name in ("transform", "start", "repairs_go_on")}
    known["takes_rivals"] = (is_auto or isinstance(model, Model)) and not stated.get("sudden")
    handling = Stated(
        request.suspects, request.dense, direction, index=index, first_crossing=request.first_crossing, **known
    )
    preparation, record = learned(fleet, threshold, handling)
    if request.value_range is not None:
        preparation = preparation.with_range(request.value_range, record, threshold)
    prepared, limits = preparation.for_estimate(record), preparation.common_limits(threshold)
    if record.labels.position and preparation.norms and preparation.norms.sign:
        direction = direction_word(preparation.norms.sign)  # the deciding positions alone may all be past the limit

    def learn(fleet: Fleet, more: dict[str, Any]) -> Predictor:
        if not is_auto:
            own = as_model(model, **more) if more else model
            return learn_model(fleet, own, limits, direction, method or model.default_method, request.settings)
        is_destructive = fleet.is_destructive and (options.get("start") is None or "gauge_error" in options)
        given = fleet, limits, direction, method, request.settings
        sudden = fit_sudden(*given, options) if earlier is None else None
        if isinstance(sudden, Note):
            notes.append(sudden)
        elif sudden is not None:
            return sudden
        by_level = {name: value for name, value in (options | more).items() if name != "sudden"}
        return (fit_specimens if is_destructive else fit_auto)(*given, by_level)

    predictor = (
        learn(prepared, {}) if earlier is None else informed(learn, prepared, preparation, earlier, limits, stated)
    )
    if record.labels.position:
        predictor = predictor.of_parts(preparation.for_prediction(record, doubtful=False))
    if record.labels.position and known["takes_rivals"] and predictor.fails_suddenly:  # it needs the leading position
        return _fit_one_limit(fleet, model, threshold, replace(request, options=options | {"sudden": True}), earlier)
    notes += [*position_notes(preparation, record), *record.notes[len(fleet.notes) :], *preparation.notes(record)]
    notes += [*(() if prepared.labels.grades else zero_notes(prepared)), *repair_notes(prepared), *predictor.notes]
    if preparation.limits is not None and any(note.code == "part-worn" for note in notes):
        # The models saw each unit's readings moved to a common limit, which is no sign of wear.
        notes = [note for note in notes if note.code != "part-worn"]
        notes += part_worn_notes(preparation.sound(record, predicting=False), predictor.frame.span)
    return assembled(record, preparation, predictor, notes)


def _sum_notes(fleet: Fleet) -> list[Note]:
    if not fleet.labels.sensors:
        return []
    return [
        Note(
            "sum-of-sensors",
            f"The threshold applies to the sum of {quoted(fleet.labels.sensors, 5)}. If these are positions on one "
            f"part, of which the worst decides, name them with {setting('position')} instead of {setting('value')}. "
            "If they are different measures, give each its own limit.",
            Severity.CAUTION,
        )
    ]


@shows("Fitting")
def fit_by_group(
    fleet: FleetLike,
    column: str,
    model: ModelLike = "auto",
    threshold: ThresholdLike = None,
    *,
    executor: Executor | None = None,
    **options: object,
) -> dict[str, Fit]:
    """Fit each group on its own. To let the groups share information, give ``groups=`` to `bayesdeg.fit` instead.

    Args:
        fleet: A `Fleet`, or a path or DataFrame for `read_fleet`.
        column: The column that names each unit's group.
        model: A model or its name, as for `bayesdeg.fit`.
        threshold: The failure level, as for `bayesdeg.fit`.
        executor: A `concurrent.futures` executor or a Dask client on which to run the fits.
        **options: As for `bayesdeg.fit`.

    Returns:
        Each group's fit, by its name.
    """
    fleet = as_fleet(fleet)
    labels = unit_labels(fleet, column)
    names, index = np.unique(labels.astype(str), return_inverse=True)
    options = {"progress": executor is None, **options}
    options["seed"] = secrets.randbits(31) if options.get("seed") is None else options["seed"]
    members = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
    tasks = [(f'{column} "{name}"', fleet.take(units)) for name, units in zip(names, members, strict=True)]
    fits = run_all(partial(_fit_group, model, threshold, options), tasks, "Groups", executor)
    for (place, _), fit in zip(tasks, fits, strict=True):
        for message in fit.cautions:
            warn(message.note.reworded(f"For {place}: {message}"), type(message))
    return dict(zip(names.tolist(), fits, strict=True))


def _fit_group(model: Any, threshold: ThresholdLike, options: dict[str, Any], task: tuple[str, Fleet]) -> Fit:
    try:
        return fit_quietly(task[1], model, threshold, **options)
    except BayesdegError as error:
        raise type(error)(f"For {task[0]}: {error}") from None
