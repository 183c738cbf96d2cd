"""`fit`: the way in for every model and method."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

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
from bayesdeg.errors import ModelError, UnsupportedError, warn
from bayesdeg.fitting.automatic.auto import fit_auto
from bayesdeg.fitting.automatic.specimen_curves import fit_specimens
from bayesdeg.fitting.earlier import informed, split_priors
from bayesdeg.fitting.named import fit_model
from bayesdeg.fitting.several_limits import fit_joint
from bayesdeg.inference import Settings
from bayesdeg.models import Model, as_model
from bayesdeg.models.registry import ModelLike, to_spec
from bayesdeg.parallel import Executor
from bayesdeg.progress import shows
from bayesdeg.results import Fit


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
        model: "auto", "wiener", "gamma", "ig", "ou", "path", "own-clock", "wandering", "level-dependent",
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
        **options: Options of the model, such as ``priors={...}``, ``noise=True`` or ``time_scale="power"``. "auto"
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


def fit_quietly(fleet: Fleet, model: Any, threshold: ThresholdLike, **options: Any) -> Fit:
    """`fit`, with its notes and problems left on the result: a warning would not leave a worker."""
    try:
        return _fit(fleet, model, threshold, options)
    except MemoryError:
        raise ModelError(
            f"The fit of {fleet.n_units:,} units ran out of memory. Give fewer draws, fewer groups or categories, or "
            "a sample of the units."
        ) from None


def _fit(fleet: Fleet, model: Any, threshold: ThresholdLike, options: dict[str, Any]) -> Fit:
    threshold, options["direction"] = stated_terms(fleet, threshold, options.get("direction"))
    if (earlier := split_priors(options)) is not None:
        if (theirs := earlier.fleet.labels.grades) != fleet.labels.grades:
            raise ModelError(
                f"The earlier fit in priors= has the grades {quoted(theirs) or 'none'}, but this fleet has "
                f"{quoted(fleet.labels.grades) or 'none'}. Read both with the same {setting('grades')}."
            )
        if isinstance(threshold, dict):
            raise UnsupportedError("An earlier fit in priors= goes with one limit, and not with one for each measure.")
        threshold = earlier.limits if threshold is None else threshold
        if not options["priors"]:
            del options["priors"]
    if isinstance(threshold := checked_threshold(threshold, fleet), dict) and not fleet.labels.position:
        if options.get("value_range") is not None:
            raise UnsupportedError("value_range goes with one measure. Leave it out, or fit each on its own.")
        options["seed"] = Settings.taken_from({"seed": options.get("seed")}).seed
        direction = options.get("direction")
        return fit_joint(fleet, threshold, lambda own, limit: fit_quietly(own, model, limit, **options), direction)
    if isinstance(threshold, str):
        fleet = replace(fleet, labels=fleet.labels._remembering(limit=threshold))
    method, direction = options.pop("method", None), options.pop("direction", None)
    value_range = options.pop("value_range", None)
    settings, index = Settings.taken_from(options), None
    if fleet.labels.sensors and threshold is None and fleet.failed.any():
        index = HealthIndex.of(fleet, options.pop("covariates", ()))
    handling = {name: options.pop(name) for name in ("suspects", "dense", "first_crossing") if name in options}
    is_auto = isinstance(model, str) and model == "auto"
    summed = _sum_notes(fleet) if is_auto and threshold is not None else []
    if not is_auto or (fleet.labels.sensors and index is None):
        is_auto, model = False, as_model("convolution" if is_auto else model, **options)
    stated = options if is_auto else to_spec(model)
    known: dict[str, Any] = {name: stated.get(name) for name in ("transform", "start", "repairs_go_on")}
    preparation, record = learned(fleet, threshold, Stated(direction=direction, index=index, **handling, **known))
    preparation = preparation if value_range is None else preparation.with_range(value_range, record, threshold)
    given, fleet = len(fleet.notes), preparation.for_estimate(record)
    limits = preparation.common_limits(threshold)
    if record.labels.position and preparation.norms and preparation.norms.sign:
        direction = direction_word(preparation.norms.sign)  # the deciding positions alone may all be past the limit

    def fit_of(fleet: Fleet, more: dict[str, Any]) -> Fit:
        if not is_auto:
            own = as_model(model, **more) if more else model
            return fit_model(fleet, own, limits, direction, method or model.default_method, settings)
        is_destructive = fleet.is_destructive and (options.get("start") is None or "gauge_error" in options)
        return (fit_specimens if is_destructive else fit_auto)(
            fleet, limits, direction, method, settings, options | more
        )

    if earlier is not None and (method in ("mle", "gmm") or not (is_auto or isinstance(model, Model))):
        raise UnsupportedError(
            "An earlier fit in priors= needs a Bayesian fit of a model with a likelihood, such as auto."
        )
    result = fit_of(fleet, {}) if earlier is None else informed(fit_of, fleet, preparation, earlier, limits, stated)
    return result._of_record(
        record,
        preparation,
        [
            *(index.notes() if index else ()),
            *summed,
            *position_notes(preparation, record),
            *record.notes[given:],
            *map(str, preparation.notes(record)),
            *(() if fleet.labels.grades else zero_notes(fleet)),
            *repair_notes(fleet),
        ],
    )


def _sum_notes(fleet: Fleet) -> list[str]:
    if not fleet.labels.sensors:
        return []
    return [
        f"The threshold applies to the sum of {quoted(fleet.labels.sensors, 5)}. If these are positions on one part, "
        f"of which the worst decides, name them with {setting('position')} instead of {setting('value')}. If they are "
        "different measures, give each its own limit."
    ]
