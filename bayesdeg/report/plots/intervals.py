"""A row for each estimate and its interval, readable with five rows or thousands."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from bayesdeg.report.plots.canvas import BLUE, legend, literal
from bayesdeg.report.wording import shortened

MOST_NAMED = 30


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Rows count from 1, below a legend of what has been drawn. Too many for names are numbered."""
    if len(names) <= MOST_NAMED:
        size = "small" if len(names) <= 20 else "x-small"
        ax.set_yticks(range(1, len(names) + 1), names, fontsize=size, **literal("".join(names)))
        ax.tick_params(axis="y", length=0)
    else:
        ranks = MaxNLocator(integer=True, nbins=6).tick_values(0, len(names))
        ax.set_yticks([1, *(rank for rank in ranks if 0 < rank <= len(names))])
    ax.set_ylim(len(names) + 0.6, 0.4 - 0.13 * len(names))
    legend(ax, "upper right", columns=3)


def draw_intervals(ax: Axes, rows: NDArray, ends: NDArray, edge: float, name: str, colour: str = BLUE) -> None:
    """`ends` has columns lower, middle, upper. An interval that runs past `edge` ends there in an arrow."""
    lower, middle, upper = np.minimum(ends, edge).T
    many = len(rows) > MOST_NAMED
    style: dict[str, Any] = {"color": colour, "linestyle": "none", "rasterized": len(rows) > 500}
    if many:
        ax.fill_betweenx(rows, lower, upper, step="mid", color=colour, alpha=0.3, lw=0, rasterized=len(rows) > 500)
    else:
        ax.hlines(rows, lower, upper, colour, linewidth=3.5, alpha=0.4)
    inside, past = ends[:, 1] <= edge, ends[:, 2] > edge
    size = 5 if not many else 2.5 if len(rows) <= 500 else 1
    ax.plot(middle[inside], rows[inside], marker="o", markersize=size, markeredgewidth=0, label=name, **style)
    if past.any():
        ax.plot(upper[past], rows[past], marker=">", markersize=max(size, 3), label="later, or never", **style)


def draw_ranked(ax: Axes, names: Sequence[object], ends: NDArray, edge: float, name: str) -> None:
    draw_intervals(ax, np.arange(1, len(names) + 1), ends, edge, name)
    name_rows(ax, [shortened(name, 20) for name in names])


def far_edge(ends: NDArray) -> float:
    """Where to cut an axis of lives, so that a few long tails do not squeeze the rest into a corner."""
    finite = ends[np.isfinite(ends)]
    if not finite.size:
        return 1.0
    middle, upper = (column[np.isfinite(column)] for column in ends.T[1:])
    typical = np.quantile(middle, 0.9, method="lower") if middle.size else finite.max()
    reach = max(3 * typical, 2 * np.median(upper) if upper.size else 0.0)
    room = 1.0 if np.isfinite(ends).all() else 1.1
    return float(min(room * finite.max(), reach)) or 1.0
