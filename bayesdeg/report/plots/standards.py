"""The plots that users of the standards expect."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesdeg.errors import ModelError
from bayesdeg.report.plots.canvas import BLUE, DISTINCT, GREY, RED, axes, by_stress, draw_limits, label, legend
from bayesdeg.report.wording import age_label, number, shortened
from bayesdeg.standards.ich_q1e import ShelfLife
from bayesdeg.standards.set_points import KELVIN
from bayesdeg.standards.ul746b import ThermalIndex


def plot_standard(result: ShelfLife | ThermalIndex | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot a shelf life's lines and bounds, a thermal index's Arrhenius line, or the projected flux of LEDs.

    Args:
        result: What `shelf_life`, `thermal_index` or `lumen_maintenance` returns.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.
    """
    if isinstance(result, ShelfLife):
        return _shelf_life(result, axes(ax))
    if isinstance(result, ThermalIndex):
        return _thermal_index(result, axes(ax))
    if isinstance(result, pd.DataFrame) and "means" in result.attrs:
        return _flux(result, axes(ax))
    raise ModelError("plot_standard takes the result of shelf_life, thermal_index or lumen_maintenance.")


def _shelf_life(result: ShelfLife, ax: Axes) -> Axes:
    fleet, span = result.fleet, result.fleet.time.max()
    times = np.linspace(0, 1.15 * np.clip(result.estimate, span, 3 * span), 60)
    for unit, line in enumerate(result._lines):
        own, colour = fleet.owner == unit, DISTINCT[unit % len(DISTINCT)]
        ax.plot(fleet.time[own], fleet.value[own], "o", color=colour, markersize=4, label=shortened(fleet.units[unit]))
        lower, middle, upper = line.bounds(times)
        ax.plot(times, middle, color=colour, linewidth=1.2)
        for bound, limit in zip((lower, upper), result.limits, strict=True):
            if np.isfinite(limit):
                ax.plot(times, bound, color=colour, linewidth=0.9, linestyle=":")
    draw_limits(ax, [limit for limit in result.limits if np.isfinite(limit)])
    if result.estimate < times[-1]:
        ax.axvline(result.estimate, color=GREY, linewidth=1)
    label(ax, age_label(fleet), fleet.labels.value, f"Shelf life {number(result.estimate)}, with {result.model}")
    legend(ax)
    return ax


def _thermal_index(result: ThermalIndex, ax: Axes) -> Axes:
    table = result.table()
    celsius = np.array([result.estimate, *table["celsius"]])
    places = -1 / (celsius + KELVIN)
    ax.plot(places, 10 ** (result.intercept - result.slope * places), color=BLUE, label="least squares")
    ax.plot(places[1:], table["time"], "o", color=BLUE, label=f"{result.retained:.0%} retained")
    ax.plot(places[0], result.life, "s", color=RED, label="thermal index")
    if result.credible is not None:
        ends = -1 / (result.credible[["lower", "upper"]].to_numpy(float) + KELVIN)
        ax.plot(ends, [result.life] * 2, color=RED, alpha=0.35, linewidth=5, label="credible interval")
    ax.set_xticks(places, [f"{value:.3g}" for value in celsius])
    ax.set_yscale("log")
    label(ax, "°C (arrhenius scale)", result.time_unit or "time", f"Thermal index {result.estimate:.1f} °C")
    legend(ax)
    return ax


def _flux(table: pd.DataFrame, ax: Axes) -> Axes:
    means, share = pd.DataFrame(table.attrs["means"]), table.attrs["share"]
    for row, colour in zip(table.itertuples(), by_stress(len(table)), strict=True):
        own = means[means["unit"] == row.condition]
        hours = np.linspace(np.nan_to_num(row.fitted_from), np.fmax(row.reported, row.hours), 40)
        ax.plot(own["time"], own["value"], "o", color=colour, markersize=2.5)
        ax.plot(hours, row.b * np.exp(-row.alpha * hours), color=colour, linewidth=1.2, label=shortened(row.condition))
    draw_limits(ax, [share])
    label(ax, "hours", "share of the first flux", f"Projections to the reported L{100 * share:g}")
    legend(ax, "lower left", columns=1 + len(table) // 6)
    return ax
