"""A plan's failures or cost in each period."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesdeg.decisions import RenewalPlan
from bayesdeg.errors import ModelError
from bayesdeg.report.plots.canvas import BLUE, ORANGE, axes, label, legend
from bayesdeg.report.wording import percent

_MOST_TICKS = 6


def plot_plan(plan: RenewalPlan, *, cost: bool | None = None, ax: Axes | None = None) -> Axes:
    """Plot each period's expected replacements or cost, split into planned and unplanned, with the interval.

    Args:
        plan: The result of `renewal_plan`.
        cost: Show the cost, and not the counts. By default that is done if the plan has costs.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.
    """
    if not isinstance(plan, RenewalPlan):
        raise ModelError("plot_plan needs the result of bd.renewal_plan(...).")
    table = plan.table()
    if (cost := "cost" in table if cost is None else cost) and "cost" not in table:
        raise ModelError("This plan has no costs. Make it with unplanned_cost=, or plot the counts with cost=False.")
    (whole, part), place, ax = (
        ("cost", "planned_cost") if cost else ("replacements", "renewals"),
        table["period"],
        axes(ax),
    )
    if table[part].any():
        ax.bar(place, table[part], color=BLUE, label="planned")
    ax.bar(place, table[whole] - table[part], bottom=table[part], color=ORANGE, label="after failure")
    ends = table[f"{whole}_lower"], table[f"{whole}_upper"]
    ax.vlines(place, *ends, color="black", lw=1.2, label=f"{percent(plan.level)} interval")
    shown, starts = np.arange(0, len(table), -(-len(table) // _MOST_TICKS)), table["start"]
    if isinstance(starts[0], pd.Timestamp):
        form = next((own for own in ("%Y", "%Y-%m") if starts.dt.strftime(own).is_unique), plan._date_form)
        ax.set_xticks(place[shown], starts[shown].dt.strftime(form))
    else:
        ax.set_xticks(place[shown])
    label(ax, "period", whole)
    ax.set_ylim(bottom=0)
    legend(ax)
    return ax
