"""The members of an automatic choice as one forecaster.

Mixing distributions whose centres differ gives intervals that are too wide, and tails set by the worst member. So
for each unit, each member runs at the constant pace that puts its median on the weighted mean of the members' log
medians, and then they are mixed. A part of their disagreement stays, as a random pace that is the same for all
of them. Being a pace, that holds for paths and policies as it does for lives.

The lifetime of a new unit is not aligned, because the members' disagreement belongs in the credible interval of B10.
It is led through the lives of the fleet's own units instead, where those are a fair sample.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.models import BoundModel
from bayesdeg.models.parts.pace import Adjustment, Calibration
from bayesdeg.parallel import in_threads
from bayesdeg.passage.laws.sampled import SampledLaw
from bayesdeg.prognosis.blending.correction import Correction, centre_and_scatter
from bayesdeg.prognosis.blending.own_lives import FEWEST_UNITS, through_lives, whole_lives
from bayesdeg.prognosis.blending.surge import outpaced, surges, with_surges
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.forecaster import Forecaster, Options, applicable_members
from bayesdeg.prognosis.mixture import Components
from bayesdeg.prognosis.predictor import SAMPLED_DRAWS, SKETCH_LIVES, ModelForecaster, allocate_draws
from bayesdeg.prognosis.sampling.lives import Lives, as_laws, joined, sketched

if TYPE_CHECKING:
    from bayesdeg.prognosis.rul import RUL

_FEW_UNITS, _PATHS_TO_ALIGN = 64, 2**17
_FEWEST_LIVES, _FEWEST_STATED = 256, 64  # of a member. Fewer miss its tails, but serve where few draws are asked for.
_SHARE, _DIRECT_SHARE = 1.2, 0.6  # of the paths, for each unit of weight. Lives that are drawn directly scatter less.
_FARTHEST = 1000.0
_SPEAKS_FOR_ALL = 0.25  # of the weight
_MOST_EFFORT = 8  # with twice as much, the Monte Carlo error would be well below what another seed changes
# A calibration is a steady pace in the outermost shares of a member's lives, and below a least share of its median. It
# lengthens no life by more than e**_MOST_GAIN times.
_STEADY_EARLY, _STEADY_LATE, _LEAST_FLOOR, _MOST_GAIN = 0.025, 0.01, 0.01, 2.0


def bounded_logs(lives: NDArray, ages: NDArray, typical: NDArray | float) -> NDArray:
    """Log lives, held to a range about the unit's age, so that one absurd member cannot decide their mean."""
    scale = np.maximum(ages, typical)
    return np.log(np.clip(lives, scale / _FARTHEST, scale * _FARTHEST))


@dataclass(frozen=True)
class Blend(Forecaster):
    """`new_units` are those whose own lives tell that of a new one, if any do."""

    members: Sequence[tuple[float, ModelForecaster]]
    correction: Correction
    new_units: Fleet | None = None
    _known: dict[object, list[Adjustment]] = field(default_factory=dict, compare=False, repr=False)

    @property
    def bound(self) -> BoundModel:  # type: ignore[override]
        return self.members[0][1].bound

    @cached_property
    def predictors(self) -> list[tuple[float, ModelForecaster]]:
        """The members, each at its pace in the blend."""
        found = [(w, replace(p, adjust=partial(self._adjustment, k))) for k, (w, p) in enumerate(self.members)]
        return found if self.correction.has("knee") else [(w, replace(p, horizon=None)) for w, p in found]

    def has_failed(self, fleet: Fleet) -> NDArray:
        return np.logical_and.reduce([predictor.has_failed(fleet) for _, predictor in self.members])

    def annotated(self, fleet: Fleet) -> Fleet:
        return with_surges(self.members, fleet) if self.correction.has("surge") else fleet

    def closed_units(self, fleet: Fleet, options: Options) -> NDArray:
        return np.zeros(fleet.n_units, bool)

    def most_effort(self, options: Options, closed: bool) -> int:
        return min(self.predictors[0][1].most_effort(options, closed), _MOST_EFFORT)

    def cost(self, fleet: Fleet, options: Options, closed: NDArray) -> NDArray:
        return np.sum(
            [weight * predictor.cost(fleet, options, closed) for weight, predictor in self.predictors], axis=0
        )

    def unit_laws(self, fleet: Fleet, options: Options, closed: bool) -> Components:
        samples, weights, adjustments = self._of_units(fleet, options)
        samples = [sample.stratified() for sample in samples]
        lives = [sample.adjusted(adjustment).real for sample, adjustment in zip(samples, adjustments, strict=True)]
        shares = [weight * sample.shares for weight, sample in zip(weights, samples, strict=True)]
        return as_laws(joined(lives, axis=-2), np.concatenate(shares, axis=-2))

    def columns(self, rul: RUL) -> dict[str, NDArray]:
        """Each is the weighted mean over the members that have it and take all the units, if they count for enough."""
        found = [
            (weight, member.columns(rul))
            for weight, member in self.members
            if member.bound.adds_columns and member.takes(rul.fleet).all()
        ]
        means = {}
        for name in dict.fromkeys(name for _, own in found for name in own):
            weights, values = zip(*((weight, own[name]) for weight, own in found if name in own), strict=True)
            if sum(weights) >= _SPEAKS_FOR_ALL:
                means[name] = np.minimum(np.average(values, axis=0, weights=weights), np.max(values, axis=0))
        return means

    def samples(self, options: Options) -> bool:
        return True

    def sketch(self, fleet: Fleet, options: Options) -> NDArray:
        samples, weights, adjustments = self._of_units(fleet, replace(options, draws=SKETCH_LIVES // 4))
        found = sketched([s.adjusted(adjustment) for s, adjustment in zip(samples, adjustments, strict=True)], weights)
        return np.column_stack([found, np.log(adjustments[0].surge), adjustments[0].lasts])

    def population_laws(self, options: Options) -> Components:
        def sample(share: tuple[ModelForecaster, int]) -> Lives:
            predictor, count = share
            lives = predictor.lives(predictor.population_query(options, count))
            return lives.adjusted(predictor.adjust(None, options.at))  # type: ignore[misc]

        self._adjustment(0, None, options.at)  # once, before the threads need it
        draws = [
            (predictor, max(count, 2))
            for predictor, count in allocate_draws(self.predictors, options.draws or SAMPLED_DRAWS)
        ]
        parts = in_threads(sample, draws)
        lives, shares = joined([p.real for p in parts], axis=1), np.concatenate([p.shares for p in parts])
        laws, fleet, worth = as_laws(lives, shares), self.new_units, self.correction.model_worth
        if fleet is None or worth is None:
            return laws
        is_taken = applicable_members([predictor for predictor, _ in draws], fleet).all(axis=0)
        if (fleet := fleet.take(np.flatnonzero(is_taken | self.has_failed(fleet)))).n_units < FEWEST_UNITS:
            return laws
        own = np.vstack(in_threads(lambda share: whole_lives(*share, fleet, options), draws))
        return through_lives(
            SampledLaw(lives[0, ..., 0], shares[..., 0], laws.average(laws.law.error)[:, 0]), own, worth
        )

    def _adjustment(self, member: int, fleet: Fleet | None, at: At) -> Adjustment:
        key = (fleet, repr(at or None))
        if (found := self._known.get(key)) is None:
            if len(self._known) > 64:
                self._known.clear()
            if fleet is None:
                found = self._of_new_unit(at)
            else:
                # The shifts average to zero whatever their errors, so for many units a few paths serve.
                lives = int(np.clip(_PATHS_TO_ALIGN // fleet.n_units, SKETCH_LIVES, 4 * SKETCH_LIVES))
                rough = Options(at, draws=lives // 4, is_sketch=True)
                options = Options(at, effort=4) if fleet.n_units <= _FEW_UNITS else rough
                # A unit that has failed has no life to correct, so its readings go on as the members have them.
                running = ~self.has_failed(fleet)
                found = [adjustment.only(running) for adjustment in self._of_units(fleet, options, evenly=True)[2]]
            self._known[key] = found
        return found[member]

    def _of_new_unit(self, at: At) -> list[Adjustment]:
        if not self.correction.aligns_new_units:
            return [Adjustment()] * len(self.members)
        samples = [p.lives(p.population_query(Options(at), 16)) for _, p in self.predictors]
        medians, weights = (
            np.array([s.quantiles([0.5])[:, 0] for s in samples]),
            np.array([[w] for w, _ in self.members]),
        )
        return [Adjustment(shift) for shift in self._shifts(medians, weights, np.zeros(1))[0]]

    def _of_units(
        self, fleet: Fleet, options: Options, evenly: bool = False
    ) -> tuple[list[Lives], NDArray, list[Adjustment]]:
        """Each member's sample, its weight for each unit, and its adjustment.

        The paths are shared by weight, or `evenly` where the adjustments will act on other paths. The error of a light
        member's median then does not cancel, and that member may decide the tail of a forecast.
        """
        takes = applicable_members([predictor for _, predictor in self.members], fleet)
        weights = np.array([[weight] for weight, _ in self.members]) * takes
        weights = weights / weights.sum(axis=0)

        def sample(member: int) -> Lives:
            (weight, predictor), own = self.predictors[member], takes[member]
            fewest = _FEWEST_STATED if options.draws else _FEWEST_LIVES
            share = (1 / len(takes) if evenly else weight) * (_DIRECT_SHARE if predictor.bound.draws_lives else _SHARE)
            size = 2 ** round(np.log2(max(share * predictor.size(options, False), fewest)))
            histories = fleet if own.all() else fleet.keep(own[fleet.owner])
            return predictor.lives(predictor.unit_query(histories, options, size))

        samples = in_threads(sample, range(len(takes)))
        ages, correction = fleet.last(fleet.time, 0.0), self.correction
        marks = np.array([sample.quantiles([_STEADY_EARLY, 0.5, 1 - _STEADY_LATE]).T for sample in samples])
        medians = marks[:, 1]
        if correction.has("surge"):
            weights = weights * ~outpaced(self.members, fleet, np.where(takes, medians, np.inf))
            weights = weights / weights.sum(axis=0)
        shifts, centre, doubt = self._shifts(medians, weights, ages)
        ripe = np.minimum(ages / correction.full_age, 1.0) * correction.has("calibration")
        bias, scatter = ripe * correction.bias, np.hypot(ripe * correction.scatter, doubt)
        surge, steps = np.ones((2, len(ages)))
        if correction.has("surge"):
            surge, steps = surges(self.members, fleet, np.exp(centre + bias))
        late = correction.late_factors(ages / (ages + np.exp(centre)), fleet.counts)
        powers = (1 + ripe * (correction.early - 1), 1 + ripe * (late - 1))
        adjustments = [
            Adjustment(shift + bias, scatter, surge, _calibration(own, *powers), correction.chance_of_lasting(steps))
            for shift, own in zip(shifts, marks, strict=True)
        ]
        return samples, weights, adjustments

    def _shifts(self, medians: NDArray, weights: NDArray, ages: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The log factors (members x units) that align the medians, the log median that they align on, and the sd that
        stands for what they have lost."""
        with np.errstate(divide="ignore"):
            logs = np.log(medians)
        # Under stress, lives may rightly be far from any age in the data.
        stressed = bool(self.frame.terms)
        typical = np.exp(np.median(np.clip(logs, -700, 700), axis=0)) if stressed else self.correction.full_age
        centre, scatter = centre_and_scatter(bounded_logs(medians, ages, typical), weights)
        # Where the data cannot tell a season from the trend, the members' disagreement is the doubt that is wanted.
        hides_trend = any(predictor.frame.calendar.hides_trend for _, predictor in self.members)
        aligns = self.correction.has("alignment") and not hides_trend
        shifts = np.where(np.isfinite(logs) & aligns, centre - logs, 0.0)
        return shifts, centre, aligns * self.correction.disagreement * scatter


def _calibration(marks: NDArray, early: NDArray, late: NDArray) -> Calibration | None:
    """Of one member, from three quantiles of its lives. A unit that has none is left as it is."""
    if (early == 1).all() and (late == 1).all():
        return None
    floor, median, ceiling = marks
    usable = np.isfinite(median) & (median > 1e-200)
    median, early, late = (np.where(usable, part, 1.0) for part in (median, early, late))
    ceiling = np.clip(ceiling, median, median * np.exp(_MOST_GAIN / np.maximum(late - 1, 0.1)))
    return Calibration(np.clip(floor, _LEAST_FLOOR * median, median), median, early, late, ceiling)
