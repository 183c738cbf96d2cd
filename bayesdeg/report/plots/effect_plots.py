"""How units differ."""

import numpy as np
from matplotlib.axes import Axes

from bayesdeg.report.plots.canvas import GREY, axes, label
from bayesdeg.report.plots.interval_plots import MOST_NAMED, draw_ranked
from bayesdeg.report.wording import percent, shortened
from bayesdeg.results import Fit

_MEANINGS = {"mean": "mean rate of wear", "scale": "scale of the trend"}


def plot_unit_effects(fit: Fit, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """Plot each unit's own drift, rate, mean or scale, ranked. An automatic choice shows one member's, by name.

    Args:
        fit: A fitted model.
        level: The probability of the intervals.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.
    """
    table = fit.unit_effects(level)
    effect = table.columns[1]
    inverse = effect == "rate" and fit._with_unit_effects.model.rises_only
    table, ax = table.sort_values(effect, ascending=False), axes(ax)
    ends = table[["lower", effect, "upper"]].to_numpy()
    ax.axvline(table[effect].median(), color=GREY, linestyle=":", label="middle unit")
    draw_ranked(ax, table["unit"].tolist(), ends, np.inf, f"median, {percent(level)} interval")
    ax.locator_params(axis="x", nbins=6)
    label(
        ax,
        f"each unit's {'gamma rate (lower wears faster)' if inverse else _MEANINGS.get(effect, effect)}",
        fit.fleet.labels.unit if len(table) <= MOST_NAMED else "rank",
        shortened(table.attrs.get("model", ""), 48),
    )
    return ax
