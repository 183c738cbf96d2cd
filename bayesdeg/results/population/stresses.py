"""How lives compare between conditions, and so how life depends on a stress.

Both are read from the lives, draw by draw, so they mean the same whatever the shape of the paths.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.time_units import conversion
from bayesdeg.errors import ModelError, warn
from bayesdeg.models.parts.covariates import EYRING, Term, design
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.intervals import mixed_band
from bayesdeg.prognosis.lifetime import Lifetime

if TYPE_CHECKING:
    from bayesdeg.results.fit import Fit

_PAIRS = 4000

_MEANINGS = {"power": "exponent", "log-linear": "slope of log life", EYRING: "slope of log life"}
_FARTHEST = 12.0  # in standard deviations of the tested stresses

Drawn = list[tuple[float, NDArray]]
"""Each member's weight, and its values with a row a draw."""


def checked_share(percentile: float) -> float:
    if not 0 < percentile < 100:
        raise ModelError(f"The percentile is {percentile:g}. Give a number between 0 and 100, such as 10.")
    return percentile / 100


def within_one_fit(fit: Fit, at: At, versus: At, share: float, level: float) -> pd.Series:
    """A covariate that only `at` states holds on both sides."""
    shared = {name: value for name, value in (at or {}).items() if name in fit.links}
    own, other = (fit.fine_lifetime(stated) for stated in (at, shared | dict(versus or {})))
    pairs = zip(own.by_draw("ppf", [share]), other.by_draw("ppf", [share]), strict=True)
    return _summed_up([(weight, _over(a, b)) for (weight, a), (_, b) in pairs], own, other, share, level)


def between_fits(fit: Fit, versus: Fit, at: At, share: float, level: float) -> pd.Series:
    """The two fits' draws are independent."""
    factor, note = conversion(versus.fleet, fit.fleet, ("the other fit", "this one"))
    if note:
        warn(note)
    own, other = fit.fine_lifetime(at), versus.fine_lifetime(at)
    ours, theirs = (life.quantiles_by_draw(np.array([share]), _PAIRS, seed) for seed, life in enumerate((own, other)))
    return _summed_up([(1.0, _over(ours, factor * theirs))], own, other, share, level, factor)


def _over(own: NDArray, other: NDArray) -> NDArray:
    """Two lives that are both endless, or both zero, are alike."""
    with np.errstate(all="ignore"):
        return np.where(own == other, 1.0, own / other).ravel()


def _summed_up(
    ratios: list[tuple[float, NDArray]], own: Lifetime, other: Lifetime, share: float, level: float, factor: float = 1.0
) -> pd.Series:
    """`factor` turns the other's unit of time into this one's."""
    lower, middle, upper = mixed_band(ratios, level)
    if own.point is not None and other.point is not None:
        middle = _over(own.point.ppf([share]), factor * other.point.ppf([share]))[0]
    longer = sum(weight * np.mean((1 + np.sign(values - 1)) / 2) for weight, values in ratios)
    return pd.Series({"ratio": middle, "lower": lower, "upper": upper, "p_longer": longer}, dtype=float)


def stresses_of(fit: Fit) -> list[Term]:
    return [term for term in fit.model_fits[0].frame.terms if term.is_stress]


def stress_for_life(fit: Fit, lives: NDArray, share: float, at: At, level: float) -> NDArray:
    """The lower bound, the estimate and the upper bound for each life.

    Log life is nearly linear in the stress's feature. So two stresses place the answer, and three more about it settle
    it, by interpolation under each draw.
    """
    if len(free := [term for term in stresses_of(fit) if term.column not in (at or {})]) != 1:
        names = ", ".join(term.column for term in stresses_of(fit)) or "none"
        raise ModelError(
            f"Exactly one stress must be left free; this fit's are: {names}. Fit with covariates=, and state any "
            "others with at=."
        )
    term, band = free[0], np.array([[-1.0], [1.0]])
    known: dict[float, Drawn] = {}
    for _ in range(2):
        features = np.clip(np.quantile(band, [0, 0.5, 1], method="nearest"), -_FARTHEST, _FARTHEST).round(1)
        for feature in set(features[np.isfinite(term.stress(features))].tolist()) - known.keys():
            known[feature] = _log_lives(fit, term, feature, share, at)
        nodes = sorted(known)
        found = [
            (weight, _inverted(np.array(nodes), np.hstack([known[node][member][1] for node in nodes]), lives))
            for member, (weight, _) in enumerate(known[nodes[0]])
        ]
        band = mixed_band(found, level)
    if fit.draws.point is not None and fit.draws.shape != (1, 1):
        return np.array(
            [term.stress(band[0]), stress_for_life(fit.plug_in(), lives, share, at, level)[1], term.stress(band[2])]
        )
    return term.stress(band)


def stress_effects(fit: Fit, at: At, level: float) -> pd.DataFrame:
    """From the median lives at the mildest and the harshest level tested, or about the only one."""
    terms, rows = stresses_of(fit), []
    if not terms:
        raise ModelError("This fit has no stress. Fit with covariates= (--covariate), such as celsius=arrhenius.")
    held = {term.column: float(term.stress(np.zeros(()))) for term in terms} | dict(at or {})
    for term, features in zip(terms, design(fit.model_fits[0].fitted, tuple(terms)), strict=True):
        ends = (features.min(), features.max()) if np.ptp(features) > 0 else (-1.0, 0.0)

        def slopes(one: Fit, term: Term = term, ends: tuple[float, float] = ends) -> Drawn:
            mild, harsh = (_log_lives(one, term, end, 0.5, held) for end in ends)
            run = (ends[1] - ends[0]) * term.spread
            return [(weight, (a - b)[:, 0] / run) for (weight, a), (_, b) in zip(mild, harsh, strict=True)]

        lower, middle, upper = mixed_band(slopes(fit), level)
        middle = middle if fit.draws.point is None else mixed_band(slopes(fit.plug_in()), level)[1]
        meaning = "activation energy (eV)" if term.is_thermal else _MEANINGS[term.link]
        rows.append((term.column, meaning, middle, lower, upper, term.is_assumed))
    return pd.DataFrame(rows, columns=["stress", "meaning", "estimate", "lower", "upper", "assumed"])


def _log_lives(fit: Fit, term: Term, feature: float, share: float, at: At) -> Drawn:
    lifetime = fit.fine_lifetime({**(at or {}), term.column: float(term.stress(np.array(feature)))})
    return [(weight, np.log(np.clip(lives, 1e-300, 1e300))) for weight, lives in lifetime.by_draw("ppf", [share])]


def _inverted(nodes: NDArray, logs: NDArray, lives: NDArray) -> NDArray:
    """Draws x lives: the feature at which each is reached, along the piece of the line that is nearest to it."""
    wanted = np.log(np.maximum(lives, 1e-300))[:, None]
    first, second = logs[:, None, :-1], logs[:, None, 1:]
    piece = np.maximum(np.minimum(first, second) - wanted, wanted - np.maximum(first, second)).argmin(axis=-1)
    before, after = (np.take_along_axis(logs, piece + step, 1) for step in (0, 1))
    with np.errstate(all="ignore"):
        # Where no stress changes a life, it is reached at every stress or at none.
        way = np.where(before == after, np.inf * (before - wanted.T), (before - wanted.T) / (before - after))
    return nodes[piece] + np.nan_to_num(way, posinf=np.inf, neginf=-np.inf) * np.diff(nodes)[piece]
