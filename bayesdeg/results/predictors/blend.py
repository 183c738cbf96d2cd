"""The predictor of an automatic choice, which mixes several models' predictions, and pools what they share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import combinations, compress
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import logsumexp, ndtr, ndtri

from bayesdeg.data import Fleet
from bayesdeg.data.preparing.preparation import Preparation
from bayesdeg.errors import DataError
from bayesdeg.inference.draws import Draws, Facts
from bayesdeg.models.bound import shared_parameters
from bayesdeg.models.frame import Frame
from bayesdeg.notes import Note
from bayesdeg.prognosis.blending.blend import Blend
from bayesdeg.prognosis.blending.correction import Correction
from bayesdeg.prognosis.blending.own_lives import sample_of_new_units
from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.forecaster import Members, Options
from bayesdeg.prognosis.future import forecasting
from bayesdeg.prognosis.intervals import mixed_band, tail_probability
from bayesdeg.prognosis.lifetime import Lifetime
from bayesdeg.prognosis.predictor import ModelForecaster, allocate_draws
from bayesdeg.prognosis.sampling.paths import simulate_paths
from bayesdeg.results.abilities import Abilities, Ability
from bayesdeg.results.predictors.base import Predictor, Saved, SeveralParts
from bayesdeg.results.predictors.model import ModelPredictor
from bayesdeg.results.tables import columns_of

_WEIGHTY = 0.25  # of the weight; members with less do not call for a refit on their own
_MOST_DISAGREEMENTS = 4
_RUN_FACTS = ("seed", "units", "earlier_units", "tune", "target_accept", "thin")
# The automatic choice never sets these itself, so where its members have them, the user gave them.
_NEVER_CHOSEN = (
    "covariates",
    "groups",
    "nested",
    "varying_effects",
    "priors",
    "resolution",
    "unknown_start_time",
    "random_threshold",
    "no_knee_before",
    "gauge_error",
    "heavy_tails",
)

# Two members disagree if their intervals do not even touch, although they rest on the same readings.
_COMPARED_LEVEL = 0.9
_LEAST_WEIGHT = 0.05  # a lighter member lies within the tails of the pooled interval


@dataclass(frozen=True, eq=False, repr=False)
class BlendPredictor(SeveralParts):
    """`AveragedFit` explains the fields. `tried` is its table of candidates."""

    models: tuple[ModelPredictor, ...]
    weights: tuple[float, ...]
    notes: tuple[Note, ...]
    tried: pd.DataFrame
    explanation: str
    correction: Correction | None = None

    @property
    def label(self) -> str:
        return "auto"

    @property
    def frame(self) -> Frame:
        return self.models[0].frame

    @property
    def model(self) -> Any:
        return self.models[0].model

    @cached_property
    def draws(self) -> Draws:
        """The heaviest model's, without the facts that would pass for the whole blend's, such as an AIC."""
        draws = self.models[0].draws
        if len(self.models) == 1:
            return draws
        facts = {name: value for name, value in draws.info.items() if name in _RUN_FACTS}
        facts["converged"] = all(model.draws.info.get("converged", True) for model in self.models)
        return replace(draws, info=cast("Facts", facts))

    @cached_property
    def abilities(self) -> Abilities:
        has_effects = any(model.can(Ability.UNIT_EFFECTS) for model in self.models)
        found = self.models[0].abilities.given({Ability.UNIT_EFFECTS: has_effects, Ability.CHOICE: True})
        if len(self.models) > 1 and Ability.COVARIANCE in found:
            remedy = "A blend has one for each of its models. Use that model's own fit, in `fits`."
            return found.without(Ability.MAXIMUM | Ability.COVARIANCE, remedy)
        return found

    @property
    def members(self) -> tuple[tuple[float, ModelPredictor], ...]:
        return tuple(zip(self.weights, self.models, strict=True))

    def with_members(self, members: Sequence[Any]) -> Self:
        return replace(self, models=tuple(members))

    @property
    def parts(self) -> dict[str, Predictor]:
        return {f"model {rank} ({model.label})": model for rank, model in enumerate(self.models, 1)}

    @property
    def forecaster(self) -> ModelForecaster:
        return self.models[0].forecaster

    @cached_property
    def corrected(self) -> Blend | None:
        """The members as one forecaster, if they are corrected before they are mixed."""
        return None if self.correction is None else Blend(super().simulators, self.correction)

    @property
    def simulators(self) -> list[tuple[float, ModelForecaster]]:
        return super().simulators if self.corrected is None else self.corrected.predictors

    @property
    def forecasters(self) -> Members:
        return self.simulators if self.corrected is None else [(1.0, self.corrected)]

    def lifetime(self, record: Fleet, preparation: Preparation, options: Options) -> Lifetime:
        if self.corrected is None or (units := self._new_units(record, preparation)) is None:
            return super().lifetime(record, preparation, options)
        point = None if self.draws.point is None else self.plug_in().forecasters
        return Lifetime([(1.0, replace(self.corrected, new_units=units))], options, point)

    def follows_own_lives(self, record: Fleet, preparation: Preparation) -> bool:
        return self._new_units(record, preparation) is not None

    def _new_units(self, record: Fleet, preparation: Preparation) -> Fleet | None:
        """The units whose own lives shape the lifetime. They act through the uncertainty, which a plug-in fit lacks."""
        correction, is_plug_in = self.correction, self.draws.shape == (1, 1)
        if correction is None or correction.model_worth is None or not correction.has("own_lives") or is_plug_in:
            return None
        if preparation.limits is not None or preparation.repairs_go_on or not record.n_units:
            return None
        return sample_of_new_units(self.bound, preparation.for_prediction(record, doubtful=False))

    def paths(self, history: Fleet | None, ages: NDArray, count: int, at: At, rng: np.random.Generator) -> NDArray:
        able = self.simulators
        if history is not None:
            able = list(compress(able, forecasting([member for _, member in able], history)[:, 0]))
        shares = allocate_draws([(weight / sum(w for w, _ in able), member) for weight, member in able], count)
        return np.concatenate([simulate_paths(member, history, ages, n, at, rng) for member, n in shares])

    @property
    def ends_at_failure(self) -> bool:
        return all(model.ends_at_failure for model in self.models)

    @property
    def allows_for_a_knee(self) -> bool:
        is_on = self.correction is None or self.correction.has("knee")
        return is_on and any(model.allows_for_a_knee for model in self.models)

    @property
    def aligns_new_units(self) -> bool:
        return self.correction is not None and self.correction.aligns_new_units and self.correction.has("alignment")

    def plug_in(self) -> Self:
        return self.with_members([model.plug_in() for model in self.models])

    def without_a_knee(self) -> Self:
        return self.with_members([model.without_a_knee() for model in self.models])

    def informed_by(self, members: Sequence[Any], units: int) -> Self:
        correction = self.correction
        if correction is not None and correction.model_worth is not None:
            correction = replace(correction, model_worth=correction.model_worth + units)
        return replace(self, models=tuple(members), correction=correction)

    def updated(self, old: Fleet, fleet: Fleet, names: NDArray) -> Self:
        return self.with_members([model.updated(old, fleet, names) for model in self.models])

    def refit_advice(self, fitted: Fleet) -> str | None:
        advice = {name: part.refit_advice(fitted) for name, part in self.parts.items()}
        weight = sum(compress(self.weights, advice.values()))
        return self.joined_advice(advice) if weight >= min(_WEIGHTY, max(self.weights)) else None

    def described(self, settings: str) -> str:
        shared = [number for number in self._pooled if not number.is_entry]
        lines = ["Pooled over the models, with 90 % intervals:"] if shared else []
        lines += [f"  {number.name}: {in_figures(number.band(0.9))}" for number in shared]
        lines += [*self.disagreements, self.explanation]
        lines += self.correction.described(self.allows_for_a_knee) if self.correction else []
        which = "other parameters" if shared else "parameters"
        return "\n".join([*lines, f"The {which} are those of the first. {settings}"])

    def summary(self, level: float, intervals: str, fitted: Fleet | None) -> pd.DataFrame:
        summaries = [model.summary(level, intervals, fitted) for model in self.models[: None if self._pooled else 1]]
        rows = {number.name: number.row(summaries, level, intervals) for number in self._pooled}
        table = summaries[0].drop(index=list(rows)).assign(weight=self.weights[0])
        if rows:
            table = pd.concat([pd.DataFrame.from_dict(rows, orient="index"), table]).rename_axis("parameter")
        table = _attributed(table, *self.members[0])
        disputed = [number.name for number in self._pooled if number.disagreement()]
        table.attrs |= {"pooled": list(rows), "disputed": disputed}
        if rows:
            table.columns.name = f"pooled{' (the models disagree)' if disputed else ''}, then {table.columns.name}"
        return table

    def unit_effects(self, fleet: Fleet, level: float) -> pd.DataFrame:
        weight, member = next(pair for pair in self.members if pair[1].can(Ability.UNIT_EFFECTS))
        return _attributed(member.unit_effects(fleet, level), weight, member)

    def unit_scores(self, fitted: Fleet) -> NDArray | None:
        """The members' mixture, on every reading, so that it can be compared with a model that was fitted to all."""
        scores, weights = [], []
        for weight, model in self.members:
            if (whole := model.bound.on_all_readings()) is not None:
                with suppress(DataError):  # a member that only rises may not take the readings that it skipped
                    own = whole.log_likelihood(model.forecaster.theta, whole.panel(fitted))
                    scores.append(own[np.arange(self.forecaster.count) % len(own)])
                    weights.append(weight)
        return logsumexp(scores, axis=0, b=np.reshape(weights, (-1, 1, 1)) / sum(weights)) if scores else None

    @cached_property
    def _pooled(self) -> list[Pooled]:
        return pooled(self.members)

    @property
    def disagreements(self) -> list[str]:
        found = list(filter(None, (number.disagreement() for number in self._pooled)))
        if len(found) > _MOST_DISAGREEMENTS:
            found[_MOST_DISAGREEMENTS:] = [f"They disagree on {len(found) - _MOST_DISAGREEMENTS} more."]
        return [*found, "Trust the pooled interval rather than one model's, and compare the models."] if found else []

    @property
    def candidates(self) -> pd.DataFrame:
        return self.tried

    @property
    def arguments(self) -> tuple[str, dict[str, Any]]:
        options = {name: value for name, value in self.models[0].arguments[1].items() if name in _NEVER_CHOSEN}
        if (age := self.models[0].arguments[1].get("run_in", True)) is not True:  # it only ever asks to have one found
            options["run_in"] = age
        if self.correction and not self.bound.can.allow_for_a_knee:
            options["knee"] = False
        if self.correction and self.correction.off:
            options["without"] = list(self.correction.off)
        return "auto", options

    def saved(self) -> Saved:
        choice = {"explanation": self.explanation, "candidates": self.tried.to_dict("list")}
        return Saved(
            self.members, choice | ({} if self.correction is None else {"correction": asdict(self.correction)})
        )

    @classmethod
    def restored(cls, members: Sequence[tuple[float, Any]], choice: dict[str, Any]) -> Self:
        weights, models = zip(*members, strict=True)
        correction = Correction.from_dict(choice["correction"]) if "correction" in choice else None
        return cls(models, weights, (), pd.DataFrame(choice["candidates"]), choice["explanation"], correction)


def _attributed(table: pd.DataFrame, weight: float, member: Predictor) -> pd.DataFrame:
    table.attrs |= {"model": member.label, "weight": weight}
    return table.rename_axis(columns=f"{member.label} ({weight:.0%})")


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
        """Its row of the summary, with the members' own columns. A diagnostic is the worst of theirs."""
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


def pooled(members: Sequence[tuple[float, Predictor]]) -> list[Pooled]:
    """Each number of the first member's that another can share, from all the members in which it means the same."""
    if not all(fit.can(Ability.LIKELIHOOD) for _, fit in members):
        return []
    names = [shared_parameters(fit.bound) for _, fit in members]

    def opinions(member: int, name: str) -> Iterator[Opinion]:
        weight, fit = members[member]
        for row, draws in columns_of(fit.frame, fit.draws, name).items():
            yield Opinion(member, weight, row, draws)

    found = []
    for meaning, name in names[0].items():
        sharing = [opinions(member, own[meaning]) for member, own in enumerate(names) if meaning in own]
        if len(sharing) > 1:
            found += [Pooled(same[0].row, list(same), same[0].row != name) for same in zip(*sharing, strict=True)]
    return found


def in_figures(band: NDArray) -> str:
    """A median and its interval, with enough digits to tell the ends apart."""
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
