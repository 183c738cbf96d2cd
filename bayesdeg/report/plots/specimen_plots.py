"""The specimens of a destructive test, against the fitted curves."""

import numpy as np
from matplotlib.axes import Axes

from bayesdeg.report.plots.canvas import by_stress, draw_limits, draw_suspects, label, legend, mark_grades
from bayesdeg.report.use_condition import in_words
from bayesdeg.report.wording import age_label
from bayesdeg.results import Fit

_MOST_CONDITIONS = 8


def draw_specimens(fit: Fit, ax: Axes) -> Axes:
    """A colour for each tested condition, with its median and the range of nine in ten specimens."""
    fleet, columns = fit.fitted, list(fit._links)
    groups = fleet.covariates.groupby(columns).indices if columns else {(): np.arange(fleet.n_readings)}
    ages = fleet.time.max() * np.linspace(0, 1, 60) ** 2
    for rank, (key, rows) in enumerate(groups.items()):
        at = dict(zip(columns, key if isinstance(key, tuple) else (key,), strict=True))
        colour, few = by_stress(len(groups))[rank], len(groups) <= _MOST_CONDITIONS
        ax.plot(
            fleet.time[rows], fleet.value[rows], "o", color=colour, markersize=3.5, label=in_words(at) * few or None
        )
        if few:
            worse, median, better = (fit.strength(ages, percent, at=at)["value"] for percent in (5, 50, 95))
            ax.plot(ages, median, color=colour, linewidth=1.4)
            ax.fill_between(ages, worse, better, color=colour, alpha=0.12, lw=0)
    draw_limits(ax, [float(fit.threshold or 0)], fleet)
    mark_grades(ax, fleet)
    draw_suspects(ax, fit.fleet)
    label(ax, age_label(fleet), fleet.labels.value, "Specimens, with the median and the middle 90 %")
    legend(ax)
    return ax
