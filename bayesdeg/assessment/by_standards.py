"""The standards' own methods, each with the package's credible interval beside it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayesdeg.data import Fleet, read_fleet
from bayesdeg.data.reading.reader import FleetLike
from bayesdeg.errors import BayesdegError, BayesdegWarning, DataError, DataNote, ModelError, silenced, warn
from bayesdeg.fitting.automatic.specimen_curves import temperature_of
from bayesdeg.fitting.entry import fit_quietly
from bayesdeg.progress import shows
from bayesdeg.standards.api570 import by_api570, year_of
from bayesdeg.standards.ich_q1e import ShelfLife, by_q1e
from bayesdeg.standards.tm21 import by_tm21, interpolated, mean_flux
from bayesdeg.standards.ul746b import ThermalIndex, by_ul746b

Answer = TypeVar("Answer")
_RISK = 0.05


@shows("Estimating the shelf life")
def shelf_life(
    data: FleetLike, limit: float | tuple[float, float], *, pooled_error: bool = True, credible: bool = True
) -> ShelfLife:
    """Estimate a shelf life from stability data, by the method of ICH Q1E.

    The batches' slopes are tested for equality, and then their intercepts, each at the level 0.25. The estimate is the
    earliest time at which a batch's 95 % bound on its mean meets a limit. The bound is one-sided for one limit, and
    two-sided for two.

    Args:
        data: The readings, with a batch as a unit. Times are taken for months unless their unit is known.
        limit: The acceptance limit, or a lower and an upper one.
        pooled_error: Where the batches have separate lines, estimate the error from all of them together.
        credible: Also fit a model of how batches differ, for a credible interval.

    Returns:
        The `estimate`, the `proposed` shelf life under the usual cap, and the tests.
    """
    fleet = _read(data)
    found = by_q1e(fleet, limit, pooled_error)

    def ours() -> pd.Series:
        fit = fit_quietly(fleet, "path", limit, method="smc", seed=0, draws=400, progress=False)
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
    credible: bool = True,
) -> pd.DataFrame:
    """Project the life of LEDs from an LM-80 test, by the method of TM-21.

    B exp(-alpha t) is fitted to the mean flux of the last 5,000 hours, or of the last half of a test that is longer
    than 10,000. Alpha is at least 2e-6.

    Args:
        data: The flux by hours, from 0 on. A unit is one LED, or with `samples` the mean of a condition.
        share: The share of the first flux that must be left: 0.7 for L70.
        samples: The number of LEDs behind each unit, or the column that gives it. One named "samples", "leds" or "n" is
            used by default.
        by: The columns that tell the conditions of single LEDs apart. By default they are all that several LEDs share.
        at: Add a row that is interpolated by Arrhenius's law. Give the temperature in Celsius first, and then the
            tested values of the other columns, as in ``{"celsius": 95, "milliamps": 700}``.
        credible: Also fit the default model to the mean curves, for a credible interval.

    Returns:
        A row for each `condition`, with its columns, `samples`, the test's `hours`, `fitted_from`, `alpha` and `b`.
        `life` is where the curve reaches the share. `reported` is that, but at most 6 times the hours, or 5.5 times for
        10 to 19 samples; `statement` gives it in the usual form. `median`, `lower` and `upper` are the default model's
        life, with its 90 % interval.
    """
    means = mean_flux(_read(data), samples, by)
    table = by_tm21(means, share)

    def ours() -> pd.DataFrame:
        rul = fit_quietly(means._with_columns(()), "auto", share, seed=0, progress=False).rul()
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
    data: FleetLike, retained: float = 0.5, life: float = 100_000, *, celsius: str | None = None, credible: bool = True
) -> ThermalIndex:
    """Estimate a material's thermal index from a destructive test, by the least squares of UL 746B.

    At each temperature, a cubic through the mean strengths gives the time at which they have fallen to `retained`. The
    logarithms of those times are regressed on the reciprocal of the absolute temperature.

    Args:
        data: A row for each specimen, with some of age 0.
        retained: The share of the first strength at which the material has failed.
        life: The time for which it must last.
        celsius: The column of temperatures, if its name does not say so.
        credible: Also fit the default model of a destructive test, for a credible interval.

    Returns:
        The `estimate` in Celsius, with the crossing at each temperature.
    """
    fleet = _read(data, destructive=True)
    named = [name for name, link in temperature_of(fleet).items() if link == "arrhenius"]
    if (column := celsius or next(iter(named), "")) not in fleet.covariates:
        others = ", ".join(fleet.covariates) or "none"
        raise DataError(
            f"Name the column of degrees Celsius with celsius= (--celsius). The further columns are: {others}."
        )
    found = by_ul746b(fleet, column, retained, life)

    def ours() -> pd.Series:
        options = {"covariates": {column: "arrhenius"}, "seed": 0, "progress": False}
        fit = fit_quietly(fleet, "auto", retained * found.first_strength, **options)
        return fit.stress_for_life(life).iloc[0][["stress", "lower", "upper"]]

    return replace(found, credible=_beside(ours)) if credible else found


@shows("Working out corrosion rates")
def corrosion_rates(
    data: FleetLike, limit: float | str, *, max_interval: float = 5.0, credible: bool = True, **reading_options: object
) -> pd.DataFrame:
    """Work out corrosion rates and the next inspection as API 570 and 510 do, beside the default model's date.

    The long-term rate runs from the first reading, and the short-term rate from the one before the last. The larger
    governs. The next inspection is due after half the remaining life.

    Args:
        data: The wall thicknesses, or the losses. Ages are taken for years unless their unit is known.
        limit: The required thickness, or the column that holds each unit's own.
        max_interval: The longest time between inspections, in years. It is usually 5 or 10.
        credible: Also fit the default model, for its time until the next inspection.
        **reading_options: As for `read_fleet`.

    Returns:
        A row for each `unit`, with its last `time` and `value`, and its `limit`. `long_term_rate`, `short_term_rate`
        and the governing `rate` are for a year. `remaining_life` and `next_inspection` are years from the last reading,
        and so is `inspect_within`, the default model's wait at a risk of 5 %. `flag` marks where the code's date is the
        earlier. With dates there are also `next_date` and `inspect_date`, and with positions the worst `position`.
    """
    if isinstance(data, Fleet) and reading_options:
        raise ModelError("The data are a Fleet already, so the options for reading them do not apply. Leave them out.")
    fleet = _read(data, **reading_options)
    table = by_api570(fleet, limit, max_interval)

    def ours() -> pd.Series:
        rul = fit_quietly(fleet, "auto", limit, seed=0, progress=False).rul()
        return pd.Series(rul.time + rul.ppf(_RISK), rul.units)

    if credible and (ages := _beside(ours)) is not None:
        ages = ages.reindex(table["unit"]).to_numpy()
        table["inspect_within"] = np.maximum(ages - table["time"], 0) / year_of(fleet)
        if fleet.has_dates:
            table["inspect_date"] = fleet.dates(ages)
        table["flag"] = np.where(table["next_inspection"] < table["inspect_within"], "the code's date is earlier", "")
    return table


def _read(data: FleetLike, **options: Any) -> Fleet:
    return data if isinstance(data, Fleet) else read_fleet(data, **options)


def _beside(ours: Callable[[], Answer]) -> Answer | None:
    """Data that suit the standard's method but not a fit still get the standard's answer."""
    try:
        with silenced(BayesdegWarning):
            return ours()
    except BayesdegError as reason:
        warn(f"The package's own answer is left out. {reason}", DataNote)
        return None
