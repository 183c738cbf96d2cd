"""Bayesian and classical fits side by side."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesdeg.assessment import compare
from bayesdeg.data import Fleet
from bayesdeg.errors import ModelError
from bayesdeg.progress import shows
from bayesdeg.report.plots.canvas import BLUE, ORANGE, axes, label
from bayesdeg.report.plots.interval_plots import draw_intervals, far_edge, name_rows
from bayesdeg.report.wording import shortened, timed
from bayesdeg.results import Fit

_BAYESIAN = ("nuts", "smc", "custom")


@shows("Plotting")
def plot_comparison(
    source: pd.DataFrame | Sequence[Fit] | Mapping[str, Fit],
    quantity: str = "b10",
    *,
    fleet: Fleet | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot fits side by side, the best at predicting first, with Bayesian and classical ones in two colours.

    Args:
        source: The table from `compare`, or fits as a list or by name.
        quantity: "b10" with its interval, or "elpd": the distance behind the best, with two standard errors.
        fleet: Names the axis of time, which a table cannot.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.
    """
    if quantity not in ("b10", "elpd"):
        raise ModelError(f'The quantity is "{quantity}". Choose "b10" or "elpd".')
    table: pd.DataFrame = source
    if not isinstance(source, pd.DataFrame):
        table = compare(source)
        fits = source.values() if isinstance(source, Mapping) else source
        fleet = (source if isinstance(source, Fit) else next(iter(fits))).fleet
    if quantity == "b10":
        ends = table[["b10_lower", "b10", "b10_upper"]].to_numpy(float)
        edge, axis = far_edge(ends), "B10 life" if fleet is None else timed("B10 life", fleet)
    else:
        ends = table[["elpd_diff"]].to_numpy(float) + np.outer(table["diff_se"], [-2, 0, 2])
        edge, axis = np.inf, "elpd behind the best"
    rows, bayesian, ax = np.arange(1, len(table) + 1), table["method"].isin(_BAYESIAN).to_numpy(), axes(ax)
    for kind, name, colour in ((bayesian, "Bayesian", BLUE), (~bayesian, "classical", ORANGE)):
        if kind.any():
            draw_intervals(ax, rows[kind], ends[kind], edge, name, colour)
    names = [f"{shortened(row.model, 44)} ({row.method})" for row in table.itertuples()]
    name_rows(ax, [textwrap.fill(name, 28) for name in names])
    ax.locator_params(axis="x", nbins=5)
    label(ax, axis)
    return ax
