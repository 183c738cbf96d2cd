"""A row for each estimate and its interval, readable with five rows or thousands."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from bayesdeg.report.plots.canvas import BLUE, literal
from bayesdeg.report.wording import shortened

MOST_NAMED = 30


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Rows count from 1 at the top. Too many for names are numbered."""
    if len(names) <= MOST_NAMED:
        size = "small" if len(names) <= 20 else "x-small"
        ax.set_yticks(range(1, len(names) + 1), names, fontsize=size, **literal("".join(names)))
        ax.tick_params(axis="y", length=0)
    else:
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
    ax.set_ylim(len(names) + 0.7, 0.3)


def draw_intervals(ax: Axes, rows: NDArray, ends: NDArray, edge: float, name: str, colour: str = BLUE) -> None:
    """`ends` has columns lower, middle, upper. An interval that runs past `edge` ends there in an arrow."""
    lower, middle, upper = np.minimum(ends, edge).T
    many = len(rows) > MOST_NAMED
    style = {"color": colour, "linestyle": "none", "rasterized": len(rows) > 500}
    if many:
        ax.fill_betweenx(rows, lower, upper, step="mid", color=colour, alpha=0.3, lw=0, rasterized=len(rows) > 500)
    else:
        ax.hlines(rows, lower, upper, colour, linewidth=3.5, alpha=0.4)
    inside, past = ends[:, 1] <= edge, ends[:, 2] > edge
    size = 5 if not many else 2.5 if len(rows) <= 500 else 1
    ax.plot(middle[inside], rows[inside], marker="o", markersize=size, markeredgewidth=0, label=name, **style)
    if past.any():
        ax.plot(upper[past], rows[past], marker=">", markersize=max(size, 3), label="runs on, or never", **style)


def draw_ranked(ax: Axes, names: Sequence[object], ends: NDArray, edge: float, name: str) -> None:
    draw_intervals(ax, np.arange(1, len(names) + 1), ends, edge, name)
    name_rows(ax, [shortened(name, 20) for name in names])


def far_edge(ends: NDArray) -> float:
    """Where to cut an axis of lives, so that a few long tails do not squeeze the rest into a corner."""
    finite = ends[np.isfinite(ends)]
    if not finite.size:
        return 1.0
    known = ends[:, 1][np.isfinite(ends[:, 1])]
    typical = np.quantile(known, 0.9, method="lower") if known.size else finite.max()
    room = 1.0 if np.isfinite(ends).all() else 1.1
    return float(min(room * finite.max(), 3 * typical)) or 1.0
