"""The share of new units still running at each age."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from bayesdeg.data.phrases import number_of
from bayesdeg.prognosis import Lifetime
from bayesdeg.prognosis.conditions import At
from bayesdeg.progress import shows
from bayesdeg.report.plots.canvas import BLUE, RED, axes, label, legend
from bayesdeg.report.plots.smoothing import smooth_survival
from bayesdeg.report.urgency import as_used, life_ends, observed_survival
from bayesdeg.report.use_condition import UseCondition, in_words
from bayesdeg.report.wording import age_label, percent
from bayesdeg.results import Fit


@shows("Plotting")
def plot_reliability(
    fit: Fit, *, level: float = 0.9, at: At = None, lifetime: Lifetime | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the reliability curve with its credible band, against the Kaplan-Meier curve of the observed failures.

    That curve counts each unit from its first reading to its first repair, as the fit's check of its lifetime does.

    Args:
        fit: A fitted model.
        level: The probability of the intervals.
        at: The use condition. A covariate left out takes the fleet's middle value, as the title then says. Only units
            that lived under the condition count as observed.
        lifetime: ``fit.lifetime(at=at)``, if you have it already.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.
    """
    fleet, condition = as_used(fit), UseCondition.of(fit, at)
    lifetime = fit.lifetime(at=condition.new_unit) if lifetime is None else lifetime
    met, ends = condition.met_by(fleet), life_ends(fit)
    ages, shares = observed_survival(ends, met, lifetime)
    last_seen = np.fmax(fleet.last(fleet.time, 0.0), fleet.end_time)
    curve = lifetime.reliability(_ages(lifetime, ages[1:], last_seen.max()), level)
    for column in ("lower", "upper"):
        curve[column] = smooth_survival(curve["time"].to_numpy(), curve[column].to_numpy())

    ax = axes(ax)
    ax.plot(curve["time"], curve["reliability"], color=BLUE, label="model")
    band = f"{percent(level)} interval"
    ax.fill_between(curve["time"], curve["lower"], curve["upper"], color=BLUE, alpha=0.2, lw=0, label=band)
    if ages.size:
        watched = met & ends.watched
        name = number_of(int((watched & ends.failed & (ends.age > ages[0])).sum()), "observed failure")
        steps = np.append(ages, ends.age[watched].max()), np.append(shares, shares[-1])
        ax.step(*steps, where="post", color=RED, linewidth=1.3, label=name)
    if last_seen.max() < curve["time"].iloc[-1]:
        ax.axvline(last_seen.max(), color="grey", linestyle=":", linewidth=1.2, label="end of the data")
    ax.set(xlim=(0, curve["time"].iloc[-1]), ylim=(-0.02, 1.02))
    ax.locator_params(axis="x", nbins=6)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    assumed = " (assumed)" if condition.assumed else ""
    title = f"At {in_words(condition.new_unit)}{assumed}" if condition.new_unit else ""
    label(ax, age_label(fleet), "share still running", title)
    legend(ax)
    return ax


def _ages(lifetime: Lifetime, failures: NDArray, longest: float) -> NDArray:
    """From zero to past the fall of the curve, and crowded within the fall."""
    marks = lifetime.ppf(np.array([0.002, 0.5, 0.98]) * (1 - float(lifetime.p_never)))
    if not (np.isfinite(marks).all() and marks[1] > 0):
        return np.linspace(0, 3 * longest, 40)
    end = 1.05 * max(min(marks[2], 4 * marks[1]), failures[np.isfinite(failures)].max(initial=0.0))
    return np.union1d(np.linspace(0, end, 16), np.linspace(0.9 * marks[0], min(marks[2], end), 45))
