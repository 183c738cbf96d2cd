"""Several fits whose predictions are mixed."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import logsumexp

from bayesdeg.data import Fleet
from bayesdeg.errors import DataError, UnsupportedError
from bayesdeg.inference.draws import Draws, Facts
from bayesdeg.prognosis.blending.blend import Blend
from bayesdeg.prognosis.blending.correction import Correction
from bayesdeg.prognosis.blending.own_lives import sample_of_new_units
from bayesdeg.prognosis.forecaster import Members
from bayesdeg.prognosis.predictor import Predictor
from bayesdeg.results.abilities import Abilities, Ability
from bayesdeg.results.composites.composite import CompositeFit
from bayesdeg.results.composites.pooling import Pooled, in_figures, pooled
from bayesdeg.results.fit import Fit
from bayesdeg.results.saved.storage import Contents

_WEIGHTY = 0.25  # of the weight; members with less do not call for a refit on their own
_MOST_DISAGREEMENTS = 4
_RUN_FACTS = ("seed", "units", "earlier_units", "horizon", "knee", "tune", "target_accept", "thin")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AveragedFit(CompositeFit):
    """The result of ``model="auto"``: predictions mix its members.

    `summary` and `describe` begin with what the members share: stress effects, group effects and their spread, and a
    learned threshold. Each is the weighted mixture of the members' draws. The summary's other rows are the heaviest
    member's, and its column `weight` gives the share of the blend for which each row speaks.

    `model`, `draws`, `unit_effects`, `idata` and `pymc_model` belong to one model, the heaviest. The tables name it
    in their heading and `attrs`, and `idata` in its posterior's attributes. The log-likelihood in `idata` is that of
    the members' mixture on every reading, without the own clocks, whose likelihood is of lives. `convergence`,
    `problems` and `refit_advice` label what they say with its member. A blend has no `aic`, `log_likelihood`,
    `covariance` or `information`: ask one of its `fits`.

    Attributes:
        fits: The members, heaviest first.
        weights: Their shares.
        candidates: Every model considered, with its score.
        explanation: What was chosen and why.
        correction: What is done to the members' predictions before they are mixed; see `without`. With None they are
            mixed as they are.
    """

    fits: tuple[Fit, ...]
    weights: tuple[float, ...]
    candidates: pd.DataFrame
    explanation: str
    correction: Correction | None = None

    @classmethod
    def of(
        cls,
        fits: Sequence[Fit],
        weights: Sequence[float],
        notes: Sequence[str],
        candidates: pd.DataFrame,
        explanation: str,
        correction: Correction | None = None,
    ) -> AveragedFit:
        first = fits[0]
        return cls(
            first.bound,
            first.fleet,
            _heaviest_draws(fits),
            tuple(notes),
            first.preparation,
            fits=tuple(fits),
            weights=tuple(weights),
            candidates=candidates,
            explanation=explanation,
            correction=correction,
        )

    def __repr__(self) -> str:
        return f"<Fit: {'; '.join(f'{weight:.0%} {fit.model.label}' for weight, fit in self.members)}>"

    @property
    def label(self) -> str:
        return "auto"

    @property
    def members(self) -> tuple[tuple[float, Fit], ...]:  # type: ignore[override]
        return tuple(zip(self.weights, self.fits, strict=True))

    def describe(self) -> str:
        shared = [number for number in self._pooled if not number.is_entry]
        lines = ["Pooled over the models, with 90 % intervals:"] if shared else []
        lines += [f"  {number.name}: {in_figures(number.band(0.9))}" for number in shared]
        which = "other parameters" if shared else "parameters"
        ending = f"The {which} are those of the first. {self._settings()}"
        lines += self._disagreements
        lines += self.correction.described(self.explanation) if self.correction else [self.explanation]
        return "\n".join([*lines, ending, *self._check_lines()])

    def without(self, *corrections: str) -> AveragedFit:
        """Switch off corrections, without a refit. The switches are saved with the fit.

        Args:
            *corrections: Any of "alignment", "calibration", "knee", "own_lives" and "surge".

        Returns:
            A new fit. This one is unchanged.

        Examples:
            >>> fit = bd.fit(bd.load_alloy_a(), threshold=1.6, seed=1)
            >>> fit.without("surge", "knee").correction.off
            ('knee', 'surge')
        """
        if self.correction is None:
            raise UnsupportedError("This blend mixes its members as they are, so it has no corrections to switch off.")
        return replace(self, correction=self.correction.without(corrections))

    def summary(self, level: float = 0.9, intervals: str = "draws") -> pd.DataFrame:
        self._check_intervals(intervals)
        summaries = [fit.summary(level, intervals) for fit in (self.fits if self._pooled else self.fits[:1])]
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

    def unit_effects(self, level: float = 0.9) -> pd.DataFrame:
        self._require(Ability.UNIT_EFFECTS, "unit_effects")
        member = self._with_unit_effects
        return _attributed(member.unit_effects(level), self.weights[self.fits.index(member)], member)

    @cached_property
    def _abilities(self) -> Abilities:
        found = self.fits[0]._abilities.given(
            {Ability.UNIT_EFFECTS: self._with_unit_effects._can(Ability.UNIT_EFFECTS)}
        )
        if len(self.fits) > 1 and self.fits[0]._can(Ability.COVARIANCE):
            remedy = "A blend has one for each of its models. Use that model's own fit, in `fits`."
            return found.without(Ability.MAXIMUM | Ability.COVARIANCE, remedy)
        return found

    def _unit_scores(self) -> NDArray | None:
        """The members' mixture, on every reading, so that it can be compared with a model that was fitted to all."""
        scores, weights = [], []
        for weight, fit in self.members:
            if (whole := fit.bound.on_all_readings()) is not None:
                with suppress(DataError):  # a member that only rises may not take the readings that it skipped
                    own = whole.log_likelihood(fit.predictor.theta, whole.panel(self.fitted))
                    scores.append(own[np.arange(self.predictor.count) % len(own)])
                    weights.append(weight)
        return logsumexp(scores, axis=0, b=np.reshape(weights, (-1, 1, 1)) / sum(weights)) if scores else None

    @property
    def _parts(self) -> dict[str, Fit]:
        return {f"model {rank} ({fit.label})": fit for rank, fit in enumerate(self.fits, 1)}

    def _counts(self, names: Collection[str]) -> bool:
        weight = sum(weight for name, weight in zip(self._parts, self.weights, strict=True) if name in names)
        return weight >= min(_WEIGHTY, max(self.weights))

    @property
    def _with_unit_effects(self) -> Fit:  # type: ignore[override]
        return next((fit for fit in self.fits if fit._can(Ability.UNIT_EFFECTS)), self.fits[0])

    @cached_property
    def _pooled(self) -> list[Pooled]:
        return pooled(self.members)

    @property
    def _disagreements(self) -> list[str]:
        found = list(filter(None, (number.disagreement() for number in self._pooled)))
        if len(found) > _MOST_DISAGREEMENTS:
            found[_MOST_DISAGREEMENTS:] = [f"They disagree on {len(found) - _MOST_DISAGREEMENTS} more."]
        return [*found, "Trust the pooled interval rather than one model's, and compare the models."] if found else []

    @property
    def _candidates(self) -> pd.DataFrame:
        return self.candidates

    @cached_property
    def _blend(self) -> Blend | None:
        return None if self.correction is None else Blend(super()._predictors, self.correction, self._new_units)

    @cached_property
    def _new_units(self) -> Fleet | None:
        """Those whose own lives shape the lifetime. A plug-in fit has no uncertainty for them to act on."""
        correction, is_plug_in = self.correction, self.draws.shape == (1, 1)
        if correction is None or correction.model_worth is None or not correction.has("own_lives") or is_plug_in:
            return None
        if self.preparation.limits is not None or self.preparation.repairs_go_on:
            return None
        return sample_of_new_units(self.bound, self.preparation.for_prediction(self.fleet, doubtful=False))

    @cached_property
    def _by_models(self) -> AveragedFit:
        return self if self._new_units is None else self.without("own_lives")

    @property
    def _aligns_members(self) -> bool:
        return self.correction is not None and self.correction.aligns_new_units and self.correction.has("alignment")

    @property
    def _allows_for_a_knee(self) -> bool:
        return super()._allows_for_a_knee and (self.correction is None or self.correction.has("knee"))

    @property
    def _forecasters(self) -> Members:
        return super()._forecasters if self._blend is None else [(1.0, self._blend)]

    @property
    def _predictors(self) -> list[tuple[float, Predictor]]:
        return super()._predictors if self._blend is None else self._blend.predictors

    def _with_members(self, members: list[Fit]) -> AveragedFit:  # type: ignore[override]
        return replace(self, fleet=members[0].fleet, draws=_heaviest_draws(members), fits=tuple(members))

    def _contents(self) -> Contents:
        choice = {"explanation": self.explanation, "candidates": self.candidates.to_dict("list")}
        if self.correction is not None:
            choice["correction"] = asdict(self.correction)
        return replace(super()._contents(), choice=choice)


def _heaviest_draws(fits: Sequence[Fit]) -> Draws:
    """Without the facts that would pass for the whole blend's, such as an AIC."""
    if len(fits) == 1:
        return fits[0].draws
    facts = {name: value for name, value in fits[0].draws.info.items() if name in _RUN_FACTS}
    facts["converged"] = all(fit.draws.info.get("converged", True) for fit in fits)
    return replace(fits[0].draws, info=cast("Facts", facts))


def _attributed(table: pd.DataFrame, weight: float, member: Fit) -> pd.DataFrame:
    table.attrs |= {"model": member.label, "weight": weight}
    return table.rename_axis(columns=f"{member.label} ({weight:.0%})")
