"""What the members of a blend share, as the weighted mixture of their draws."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from bayesdeg.models.meanings import shared_parameters
from bayesdeg.prognosis.intervals import mixed_band, tail_probability
from bayesdeg.results.abilities import Ability
from bayesdeg.results.fit import Fit
from bayesdeg.results.tables import columns_of

# Two members disagree if their intervals do not even touch, although they rest on the same readings.
_COMPARED_LEVEL = 0.9
_LEAST_WEIGHT = 0.05  # a lighter member lies within the tails of the pooled interval


@dataclass(frozen=True)
class Opinion:
    """One member's draws of a number, and the row that it has in that member's summary."""

    member: int
    weight: float
    row: str
    draws: NDArray


@dataclass(frozen=True)
class Pooled:
    """A number that several members estimate. `is_entry` marks one group's among the effects of many."""

    name: str
    opinions: list[Opinion]
    is_entry: bool

    @property
    def weight(self) -> float:
        return sum(opinion.weight for opinion in self.opinions)

    @property
    def shares(self) -> NDArray:
        return np.array([opinion.weight for opinion in self.opinions]) / self.weight

    def band(self, level: float) -> NDArray:
        """The lower end, the median and the upper end of the mixture."""
        return mixed_band([(opinion.weight, opinion.draws) for opinion in self.opinions], level)

    def row(self, summaries: Sequence[pd.DataFrame], level: float, intervals: str) -> dict[str, float]:
        """With the columns of the members' own summaries. A diagnostic is the worst of theirs."""
        own = pd.DataFrame([summaries[opinion.member].loc[opinion.row] for opinion in self.opinions])
        centre, spread = ("estimate", "se") if "estimate" in own else ("mean", "sd")
        mean = self.shares @ own[centre]
        lower, median, upper = self.band(level)
        if intervals != "draws":
            tail = tail_probability(level)
            lower, upper = (_averaged_end(own, self.shares, share) for share in (tail, 1 - tail))
        variance = self.shares @ (own[spread] ** 2 + (own[centre] - mean) ** 2)
        found = {centre: mean, spread: np.sqrt(variance), "median": median, "lower": lower, "upper": upper}
        worst = {column: own[column].max() if column == "r_hat" else own[column].min() for column in own}
        return {column: found.get(column, worst[column]) for column in own} | {"weight": self.weight}

    def disagreement(self) -> str | None:
        """The two members that lie farthest apart, if their intervals do not meet."""
        bands = [(o, mixed_band([(1.0, o.draws)], _COMPARED_LEVEL)) for o in self.opinions if o.weight >= _LEAST_WEIGHT]
        gaps = [(max(a[1][0] - b[1][2], b[1][0] - a[1][2]), (a, b)) for a, b in combinations(bands, 2)]
        gap, pair = max(gaps, key=lambda found: found[0], default=(0.0, ()))
        if gap <= 0:
            return None
        views = (f"model {o.member + 1} ({o.weight:.0%} of the weight) has {in_figures(band)}" for o, band in pair)
        return f"The models disagree on {self.name}: {', but '.join(views)}."


def pooled(members: Sequence[tuple[float, Fit]]) -> list[Pooled]:
    """Each number of the first member's that another can share, from all the members in which it means the same."""
    if not all(fit._can(Ability.LIKELIHOOD) for _, fit in members):
        return []
    names = [shared_parameters(fit.bound) for _, fit in members]

    def opinions(member: int, name: str) -> Iterator[Opinion]:
        weight, fit = members[member]
        for row, draws in columns_of(fit.bound, fit.draws, name).items():
            yield Opinion(member, weight, row, draws)

    found = []
    for meaning, name in names[0].items():
        sharing = [opinions(member, own[meaning]) for member, own in enumerate(names) if meaning in own]
        if len(sharing) > 1:
            found += [Pooled(same[0].row, list(same), same[0].row != name) for same in zip(*sharing, strict=True)]
    return found


def in_figures(band: NDArray) -> str:
    """With enough digits to tell the ends apart."""
    digits = next((digits for digits in range(3, 12) if len({f"{end:.{digits}g}" for end in band}) == 3), 3)
    return "{1:.{digits}g} ({0:.{digits}g} to {2:.{digits}g})".format(*band, digits=digits)


def _averaged_end(own: pd.DataFrame, shares: NDArray, share: float) -> float:
    """Where the members' tail areas average to `share`. Each tail is the normal one that gives its member's end."""
    from scipy.optimize import brentq  # slow to import

    centre, lower, upper = (own[column].to_numpy() for column in ("estimate", "lower", "upper"))
    ends = lower if share < 0.5 else upper
    if not (np.isfinite(ends).all() and np.ptp(ends) > 0):
        return float(ends.min() if share < 0.5 else ends.max())

    def excess(value: float) -> float:
        reach = np.maximum(np.where(value < centre, centre - lower, upper - centre), 1e-12 * np.ptp(ends))
        return shares @ ndtr(abs(ndtri(share)) * (value - centre) / reach) - share

    if excess(ends.min()) >= 0 or excess(ends.max()) <= 0:  # an estimate at the edge of its range has no tail there
        return float(ends.min() if excess(ends.min()) >= 0 else ends.max())
    return brentq(excess, ends.min(), ends.max(), xtol=1e-9 * np.ptp(ends))
