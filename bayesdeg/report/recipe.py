"""What is needed to repeat a report."""

import hashlib
import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from bayesdeg._version import __version__
from bayesdeg.data import Fleet
from bayesdeg.data.phrases import number_of
from bayesdeg.models.registry import to_spec
from bayesdeg.report.findings import Findings
from bayesdeg.report.wording import as_read, chance
from bayesdeg.results import AveragedFit, Fit, JointFit

# The automatic choice never sets these itself, so where its members have them, the user gave them.
_NEVER_CHOSEN = (
    "covariates",
    "groups",
    "nested",
    "varying_effects",
    "priors",
    "resolution",
    "unknown_start_time",
    "random_threshold",
    "no_knee_before",
    "gauge_error",
)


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
    name, options = _model_arguments(fit)
    stated = {"threshold": fit.limits, "direction": fit.direction}
    arguments = stated | {"method": fit.method} | _sampling(fit) | options
    if fit.fleet.labels.grades and isinstance(fit.limits, float):
        arguments["threshold"] = as_read(fit.limits, fit.fleet)
    if isinstance(fit, JointFit):
        del arguments["direction"]
    arguments |= {"suspects": fit.preparation.policy} if fit.preparation.policy != "set-aside" else {}
    arguments |= {"first_crossing": True} if fit.preparation.first_crossing else {}
    arguments |= {"value_range": tuple(ends)} if (ends := fit.preparation.value_range) else {}
    fitting = f"fit = bd.fit(fleet, {name!r}, {_keywords(arguments)})"
    if "earlier_units" in fit.draws.info:
        stated_priors = arguments.pop("priors", {})
        fitting = f"fit = bd.fit(fleet, {name!r}, {_keywords(arguments)}, priors=[earlier_fit, {stated_priors!r}])"
    if fit.method == "custom":
        fitting = f"fit = bd.from_draws(draws, fleet, {_source(fit)}, {_keywords(stated)})"
    asked = {"level": found.level, "horizon": found.horizon, "at": found.condition.stated or None, **more}
    given = {name: value for name, value in asked.items() if value is not None}
    return f"{fitting}\nbd.write_report(fit, 'report.html', {_keywords(given)})"


def _model_arguments(fit: Fit) -> tuple[str, dict[str, Any]]:
    fit = next(iter(fit.measures.values())) if isinstance(fit, JointFit) else fit
    spec, changed = to_spec(fit.model), fit.model.changes()
    if isinstance(fit, AveragedFit):
        options = {name: spec[name] for name in changed if name in _NEVER_CHOSEN}
        if fit.correction and not spec["knee"]:
            options["knee"] = False
        if fit.correction and fit.correction.off:
            options["without"] = list(fit.correction.off)
        return "auto", options
    return spec["family"], {name: spec[name] for name in changed}


def _source(fit: Fit) -> str:
    if not fit.model.can_be_named and not fit.has_likelihood:
        return "to_process"
    return ("bd." if fit.model.is_built_in() else "") + repr(fit.model)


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
