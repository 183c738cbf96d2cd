"""What is needed to repeat a report."""

import hashlib
import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from bayesdeg._version import __version__
from bayesdeg.data import Fleet
from bayesdeg.data.phrases import number_of
from bayesdeg.data.preparing.preparation import DENSE
from bayesdeg.models.registry import to_spec
from bayesdeg.report.findings import Findings
from bayesdeg.report.urgency import stated_limits
from bayesdeg.report.wording import as_read, chance
from bayesdeg.results import Fit


def settings(found: Findings) -> dict[str, str]:
    fit, fleet = found.fit, found.fit.fleet
    records = f", {number_of(int(fleet.failed.sum()), 'recorded failure')}" if fleet.has_records else ""
    libraries = ["numpy", "scipy", "numba", *(("pymc", "nutpie") if fit.method == "nuts" else ())]
    return {
        "Data": f"{number_of(fleet.n_units, 'unit')}, {number_of(fleet.n_readings, 'reading')}{records}; "
        f"fingerprint {_fingerprint(fleet)}",
        "Columns": f"unit “{fleet.labels.unit}”, time “{fleet.labels.date or fleet.labels.time}”, "
        f"value “{fleet.labels.value}”",
        **({"Grades, from best to worst": ", ".join(fleet.labels.grades)} if fleet.labels.grades else {}),
        "Method": ", ".join([fit.method, *(f"{name} {value}" for name, value in _sampling(fit).items())]),
        **{
            f"Model {rank} ({chance(weight)})" if weight < 1 else "Model": _keywords(to_spec(member.model))
            for rank, (weight, member) in enumerate(fit.members, 1)
        },
        "Report written with": ", ".join(
            [f"bayesdeg {__version__}", f"Python {platform.python_version()}"]
            + [f"{name} {version(name)}" for name in libraries]
        ),
    }


def python_calls(found: Findings, **more: object) -> str:
    """Code that makes the fit and the report again from `fleet`. `more` holds further arguments of the report."""
    fit = found.fit
    name, options = fit.predictor.arguments
    stated = {"threshold": stated_limits(fit), "direction": fit.direction}
    arguments = stated | {"method": fit.method} | _sampling(fit) | options
    if fit.fleet.labels.grades and isinstance(fit.limits, float):
        arguments["threshold"] = as_read(fit.limits, fit.fleet)
    if len(fit.by_measure) > 1:
        del arguments["direction"]
    arguments |= _preparing(next(iter(fit.by_measure.values())))
    fitting = f"fit = bd.fit(fleet, {name!r}, {_keywords(arguments)})"
    if "earlier_units" in fit.draws.info:
        stated_priors = arguments.pop("priors", {})
        fitting = f"fit = bd.fit(fleet, {name!r}, {_keywords(arguments)}, priors=[earlier_fit, {stated_priors!r}])"
    if fit.method == "custom":
        fitting = f"fit = bd.from_draws(draws, fleet, {fit.predictor.source}, {_keywords(stated)})"
    if fit.method == "pymc":
        fitting = f"fit = bd.from_pymc(model, trace, {_keywords(stated)})"
    asked = {"level": found.level, "horizon": found.horizon, "at": found.condition.stated or None, **more}
    given = {name: value for name, value in asked.items() if value is not None}
    return f"{fitting}\nbd.write_report(fit, 'report.html', {_keywords(given)})"


def _preparing(fit: Fit) -> dict[str, Any]:
    """The options of a fit of one measure that bear on its readings, where they are not the defaults."""
    preparation = fit.preparation
    options = {
        "suspects": preparation.policy != "set-aside" and preparation.policy,
        "dense": not preparation.condenses and (fit.fleet.counts > DENSE).any() and "keep",
        "first_crossing": preparation.first_crossing,
        "value_range": tuple(preparation.value_range or ()),
    }
    return {name: value for name, value in options.items() if value}


def _sampling(fit: Fit) -> dict[str, Any]:
    chains, draws = fit.draws.shape
    tune = {"tune": fit.draws.info["tune"]} if "tune" in fit.draws.info else {}
    return {"seed": fit.draws.info.get("seed"), "chains": chains, "draws": draws, **tune}


def _keywords(values: dict[str, Any]) -> str:
    with np.printoptions(legacy="1.25"):  # 0.9, not np.float64(0.9)
        return ", ".join(f"{name}={value!r}" for name, value in values.items())


def _fingerprint(fleet: Fleet) -> str:
    """Tells whether two reports come from the same readings and records."""
    digest = hashlib.sha256("\0".join(fleet.units).encode(errors="replace"))
    for column in (fleet.offsets, fleet.time, fleet.value, np.nan_to_num(fleet.end_time, nan=-1), fleet.failed):
        digest.update(np.asarray(column, "<f8").tobytes())
    return digest.hexdigest()[:12]
