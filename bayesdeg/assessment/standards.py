"""The standards' own methods, each with the package's credible interval beside it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayesdeg.data import Fleet, read_fleet
from bayesdeg.data.columns.measure_column import needs_one_measure
from bayesdeg.data.phrases import number_of, quoted
from bayesdeg.data.reading.reader import FleetLike
from bayesdeg.errors import BayesdegError, BayesdegWarning, DataError, ModelError, silenced, warn
from bayesdeg.fitting.entry import fit_quietly
from bayesdeg.notes import Note, Severity
from bayesdeg.prognosis.priority import RISK
from bayesdeg.progress import shows
from bayesdeg.standards.api570 import by_api570, corrosion_direction, year_of
from bayesdeg.standards.ich_q1e import ShelfLife, by_q1e, checked_limit
from bayesdeg.standards.screening import direction_of, screened
from bayesdeg.standards.set_points import in_celsius, scale_of
from bayesdeg.standards.tm21 import by_tm21, interpolated, mean_flux
from bayesdeg.standards.ul746b import ThermalIndex, by_ul746b

Answer = TypeVar("Answer")


@shows("Estimating the shelf life")
def shelf_life(
    data: FleetLike,
    limit: float | tuple[float, float],
    *,
    storage: str = "room",
    direction: str | None = None,
    suspects: str = "set-aside",
    pooled_error: bool = True,
    credible: bool = True,
) -> ShelfLife:
    """Estimate a shelf life from stability data, by the method of ICH Q1E.

    The batches' slopes are tested for equality, and then their intercepts, each at the level 0.25. The estimate is the
    earliest time at which a batch's 95 % bound on its mean meets a limit. The bound is one-sided for one limit, and
    two-sided for two.

    Args:
        data: The readings, with a batch as a unit. Times are taken for months unless their unit is known. Equal
            replicates all count; for that, read a Fleet with ``replicates=True``.
        limit: The acceptance limit, or a lower and an upper one.
        storage: "room", "refrigerated" or "frozen". It decides how far beyond the data a shelf life may be proposed.
        direction: "down" if a single limit is a lower one, and "up" if it is an upper one. By default the readings'
            name and their trend decide.
        suspects: What becomes of readings that cannot be right, as in `fit`.
        pooled_error: Where the batches have separate lines, estimate the error from all of them together.
        credible: Also fit a model of how batches differ, for a credible interval.

    Returns:
        The `estimate`, the `proposed` shelf life under the cap of its storage, and the tests.
    """
    fleet, limit = _read(data, replicates=True), checked_limit(limit)
    if isinstance(limit, tuple):
        if direction is not None:
            raise ModelError("direction goes with one limit. Leave it out, since a batch can fail at either of two.")
        limits = limit
    else:
        direction = direction_of(fleet, limit, direction)
        limits = (-np.inf, limit) if direction == "up" else (limit, np.inf)
    fleet = screened(fleet, limit, direction, suspects).fleet
    found = by_q1e(fleet, limits, pooled_error, storage)

    def ours() -> pd.Series:
        options = {"direction": direction, "suspects": "keep", "seed": 0, "progress": False}
        fit = fit_quietly(fleet, "path", limit, method="smc", draws=400, **options)
        return fit.lifetime().percentiles(5).iloc[0][["time", "lower", "upper"]]

    return replace(found, credible=_beside(ours)) if credible else found


@shows("Projecting the flux")
def lumen_maintenance(
    data: FleetLike,
    share: float,
    samples: int | str | None = None,
    *,
    by: Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
    suspects: str = "set-aside",
    credible: bool = True,
) -> pd.DataFrame:
    """Project the life of LEDs from an LM-80 test, by the method of TM-21.

    B exp(-alpha t) is fitted to the mean flux of the last 5,000 hours, or of the last half of a test that is longer
    than 10,000. Alpha is at least 2e-6, and where that floor applies, the curve goes through the last mean. Only the
    LEDs that are still read count as samples, and a test that has run for 5,952 hours ends when fewer than 10 are left.

    Args:
        data: The flux by age, from 0 on. A unit is one LED, or with `samples` the mean of a condition. Times are taken
            for hours unless their unit is known.
        share: The share of the first flux that must be left: 0.7 for L70.
        samples: The number of LEDs behind each unit, or the column that gives it. One named "samples", "leds" or "n" is
            used by default.
        by: The columns that tell the conditions of single LEDs apart. By default they are all that several LEDs share.
            Measured temperatures within 1.5 degrees of each other are one condition.
        at: Add a row with alpha interpolated by Arrhenius's law, and B linearly. Give the temperature first, and then
            the tested values of the other columns, as in ``{"celsius": 95, "milliamps": 700}``.
        suspects: What becomes of readings that cannot be right, as in `fit`.
        credible: Also fit the default model to the mean curves, for a credible interval.

    Returns:
        A row for each `condition`, with its columns, `samples`, the test's `hours`, `fitted_from`, `alpha` and `b`.
        `life` is where the curve reaches the share. `reported` is that, but at most 6 times the hours, or 5.5 times for
        10 to 19 samples; `statement` gives it in the usual form. `median`, `lower` and `upper` are the default model's
        life, with its 90 % interval.
    """
    means = mean_flux(_read(data), samples, by, suspects)
    table = by_tm21(means, share)

    def ours() -> pd.DataFrame:
        options = {"direction": "down", "suspects": "keep", "seed": 0, "progress": False}
        rul = fit_quietly(means.with_columns(()), "auto", share, **options).rul()
        lives = rul.time[:, None] + rul.ppf([0.5, 0.05, 0.95])
        lives[rul.failed] = rul.fleet.crossing_times(share, "down")[rul.failed, None]
        return pd.DataFrame(lives, columns=["median", "lower", "upper"])

    between = [interpolated(table, share, dict(at))] if at else []
    table = table.join(own) if credible and (own := _beside(ours)) is not None else table
    table = pd.concat([table, *between], ignore_index=True)
    table.attrs |= {
        "share": share,
        "means": {name: means.to_frame()[name].tolist() for name in ("unit", "time", "value")},
    }
    return table


@shows("Estimating the thermal index")
def thermal_index(
    data: FleetLike,
    retained: float = 0.5,
    life: float | None = None,
    *,
    celsius: str | None = None,
    suspects: str = "set-aside",
    credible: bool = True,
) -> ThermalIndex:
    """Estimate a material's thermal index from a destructive test, by the least squares of UL 746B.

    At each temperature, a cubic through the mean strengths gives the time at which they have fallen to `retained`. The
    logarithms of those times are regressed on the reciprocal of the absolute temperature.

    Args:
        data: A row for each specimen, with some of age 0. Times are taken for hours unless their unit is known.
        retained: The share of the first strength at which the material has failed.
        life: The time for which it must last, in the unit of the data's times. By default it is 100,000 hours.
        celsius: The column of temperatures, if its name does not say so. They are converted if it names kelvin or
            Fahrenheit.
        suspects: What becomes of readings that cannot be right, as in `fit`.
        credible: Also fit the default model of a destructive test, for a credible interval.

    Returns:
        The `estimate` in Celsius, with the crossing at each temperature.
    """
    fleet = _read(data, destructive=True)
    named = [name for name, cells in fleet.covariates.items() if scale_of(str(name)) and cells.nunique() > 1]
    if (column := celsius or (named[0] if len(named) == 1 else "")) not in fleet.covariates:
        others = ", ".join(fleet.covariates) or "none"
        raise DataError(
            f"Name the column of temperatures with celsius= (--celsius). The further columns are: {others}."
        )
    degrees = pd.DataFrame({"celsius": in_celsius(column, fleet.covariates[column])})
    fleet = replace(fleet, covariates=degrees, log=None)
    found = by_ul746b(screened(fleet, None, "down", suspects, averaged=True).fleet, "celsius", retained, life)

    def ours() -> pd.Series:
        options = {"covariates": {"celsius": "arrhenius"}, "direction": "down", "suspects": suspects}
        fit = fit_quietly(fleet, "auto", retained * found.first_strength, seed=0, progress=False, **options)
        return fit.stress_for_life(found.life).iloc[0][["stress", "lower", "upper"]]

    return replace(found, credible=_beside(ours)) if credible else found


@shows("Working out corrosion rates")
def corrosion_rates(
    data: FleetLike,
    limit: float | str,
    *,
    max_interval: float = 5.0,
    direction: str | None = None,
    suspects: str = "set-aside",
    credible: bool = True,
    **reading_options: object,
) -> pd.DataFrame:
    """Work out corrosion rates and the next inspection as API 570 and 510 do, beside the default model's date.

    The long-term rate runs from the first reading, and the short-term rate from the one before the last. The larger
    governs. The next inspection is due after half the remaining life. A position with one reading takes the fastest
    rate on its unit, or else the fastest of all.

    Args:
        data: The wall thicknesses, or the losses. Ages are taken for years unless their unit is known.
        limit: The required thickness, or the column that holds each unit's own.
        max_interval: The longest time between inspections, in years. It is usually 5 or 10.
        direction: "down" for thicknesses, and "up" for losses. By default the readings' name and their trend decide.
        suspects: What becomes of readings that cannot be right, as in `fit`.
        credible: Also fit the default model, for its time until the next inspection.
        **reading_options: As for `read_fleet`.

    Returns:
        A row for each `unit` that has not been removed, with the `time` of its last inspection, its last usable
        `value`, and its `limit`. `long_term_rate`, `short_term_rate` and the governing `rate` are for a year.
        `remaining_life` and `next_inspection` are years from that time, and so is `inspect_within`, the default model's
        wait at a risk of 5 %. `flag` names suspect and missing readings, and marks where the code's date is the
        earlier. With dates there are also `next_date` and `inspect_date`, and with positions the worst `position`.
    """
    if isinstance(data, Fleet) and reading_options:
        raise ModelError("The data are a Fleet already, so the options for reading them do not apply. Leave them out.")
    fleet = _read(data, **reading_options)
    direction = corrosion_direction(fleet, limit, direction)
    table = by_api570(fleet, limit, max_interval, direction, suspects)

    def ours() -> pd.Series:
        rul = fit_quietly(fleet, "auto", limit, direction=direction, suspects=suspects, seed=0, progress=False).rul()
        return pd.Series(rul.time + rul.ppf(RISK), rul.units)

    if credible and (ages := _beside(ours)) is not None:
        ages = ages.reindex(table["unit"]).to_numpy()
        table["inspect_within"] = np.maximum(ages - table["time"], 0) / year_of(fleet)
        if fleet.has_dates:
            table["inspect_date"] = fleet.dates(ages)
        earlier = np.where(table["next_inspection"] < table["inspect_within"], "; the code's date is earlier", "")
        table["flag"] = (table.pop("flag") + earlier).str.removeprefix("; ")
    if (removed := fleet.units[fleet.removed]).size:
        warn(
            Note(
                "removed-units",
                f"Left out {number_of(len(removed), 'unit')} no longer in service: {quoted(removed, 5)}.",
            )
        )
    return table[~fleet.removed].reset_index(drop=True)


def _read(data: FleetLike, **options: Any) -> Fleet:
    fleet = data if isinstance(data, Fleet) else read_fleet(data, **options)
    if fleet.labels.measure and fleet.labels.sensors:
        raise needs_one_measure("A standard's method", fleet.labels.sensors)
    return fleet


def _beside(ours: Callable[[], Answer]) -> Answer | None:
    """Data that suit the standard's method but not a fit still get the standard's answer."""
    try:
        with silenced(BayesdegWarning):
            return ours()
    except BayesdegError as reason:
        warn(Note("answer-left-out", f"The package's own answer is left out. {reason}", Severity.CAUTION))
        return None
