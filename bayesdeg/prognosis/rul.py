"""Remaining useful life of each unit of a fleet."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.data.display import as_html
from bayesdeg.data.preparing.preparation import Preparation
from bayesdeg.data.screening.account import SPED_UP
from bayesdeg.errors import AccuracyWarning, DataError, ModelError
from bayesdeg.passage import Law
from bayesdeg.passage.sampled import SampledLaw
from bayesdeg.processes.parameters import Values
from bayesdeg.prognosis.forecaster import Forecaster, Members, Options
from bayesdeg.prognosis.intervals import tail_probability, warn_if_far
from bayesdeg.prognosis.mixture import LANDMARKS, Mixture, printable_chance
from bayesdeg.progress import in_threads, thread_count

_CHUNK_CELLS = 2_000_000
_KEPT_CHUNKS = 8
_EFFORTS = (4, 16, 32)
_LEAST_SURVIVAL = 0.005
_ROUGH, _AIM = 0.008, 0.006  # relative Monte Carlo errors of a quantile: one that is solved again, and its goal then

Survived = Mapping[Any, float] | float | None
_Piece = tuple[NDArray, Mixture]


class RUL(Law):
    """The posterior-predictive remaining life of each unit, counted from its last reading.

    It is a batch of distributions with one entry a unit: ``cdf(t)``, ``sf``, ``pdf``, ``hazard``,
    ``ppf(p)``, ``mean()`` and ``sample(size)``. ``rul["B7"]`` is one unit's distribution. A large fleet
    is solved piece by piece, so that nothing of size draws x units is held.
    """

    def __init__(
        self,
        members: Members,
        fleet: Fleet,
        options: Options,
        survived: Survived = None,
        preparation: Preparation | None = None,
    ) -> None:
        self._record, self._preparation = fleet, preparation or Preparation()
        fleet = members[0][1].signal(self._preparation.for_prediction(fleet))
        self._members, self.fleet, self._options = members, fleet, options
        self.units, self.shape = fleet.units, (fleet.n_units,)
        self.start_time = np.zeros(self.shape)
        self._frame = members[0][1].frame
        self.time = fleet.last(fleet.time, self._frame.start.time)
        """Each unit's age at its last reading."""
        self.failed = np.logical_and.reduce([predictor.has_failed(fleet) for _, predictor in members])
        self._survived = self._known_survival(survived)
        if not fleet.n_units:
            raise DataError("The fleet has no units. Give at least one.")
        # A member that cannot have made a unit's readings has no say on it. If none can, the first says why.
        self._takes = np.array([predictor.takes(fleet) for _, predictor in members])
        self._takes[0] |= ~self._takes.any(axis=0)
        self._closed = np.zeros_like(self._takes)
        for (_, predictor), takes, closed in zip(members, self._takes, self._closed, strict=True):
            closed[takes] = predictor.closed_units(fleet.take(np.flatnonzero(takes)), options) if takes.any() else ()
        self._chunks = list(self._split(np.arange(fleet.n_units), options))
        self._kept: dict[int, list[_Piece]] = {}
        in_threads(self._pieces, range(min(len(self._chunks), thread_count())))  # so that a bad option is refused here

    def __repr__(self) -> str:
        return f"<RUL of {len(self.units)} units, {self.failed.sum()} failed; see .table()>"

    def _repr_html_(self) -> str:
        return as_html("Remaining useful life, with 90 % intervals", self.table())

    def __getitem__(self, unit: object) -> Law:
        return self._solved(self.fleet.positions([unit]), ())[-1][1]

    def table(self, level: float = 0.9, horizon: float | None = None, errors: bool = False) -> pd.DataFrame:
        """A row a unit: the central `level` interval, median and mean of its RUL, and `p_never`.

        With `horizon`, ``p_fail`` is the chance of failing within that time of the last reading.
        With `errors`, ``mc_error`` is the largest relative Monte Carlo error of the three quantiles.
        ``flag`` is empty, or says why the unit needs a look. ``limit`` is there if each unit has its own.
        A quantile or mean is inf where the unit may never fail.
        """
        tail = tail_probability(level)
        if horizon is not None and not horizon >= 0:
            raise ModelError(f"The horizon is {horizon}. Give a time of zero or more.")

        def columns(mixture: Mixture, _: NDArray) -> NDArray:
            quantiles = mixture.landmarks if tail == LANDMARKS[0] else mixture.ppf_at([tail, 0.5, 1 - tail])
            more = [] if horizon is None else [printable_chance(mixture.cdf(horizon))]
            more += [mixture.monte_carlo_error(quantiles).max(axis=1)] if errors else []
            return np.column_stack([quantiles, mixture.mean(), printable_chance(mixture.p_never), *more])

        names = [
            "rul_lower",
            "rul_median",
            "rul_upper",
            "rul_mean",
            "p_never",
            *["p_fail"] * (horizon is not None),
            "mc_error",
        ]
        table = pd.DataFrame(
            {
                "unit": self.units,
                "time": self.time,
                "value": self.value,
                "status": np.where(self.failed, "failed", "running"),
                **dict(zip(names, self._gather(columns).T, strict=False)),
            }
        )
        if self.fleet.has_dates:
            for end in ("lower", "median", "upper"):
                table[f"date_{end}"] = self.fleet.dates(np.where(self.failed, np.nan, self.time + table[f"rul_{end}"]))
        if self._preparation.limits is not None:
            table["limit"] = self._preparation.limits.limits(self._record)
        table["flag"] = self.flags
        warn_if_far(self._frame, (table["time"] + table["rul_median"])[~self.failed].to_numpy(), "units' median lives")
        return table

    @property
    def value(self) -> NDArray:
        """Each unit's last reading."""
        return self._preparation.in_own_terms(self.fleet.last(self.fleet.value), self._record)

    @cached_property
    def flags(self) -> NDArray:
        """For each unit, "" or a few words on why it needs a look."""
        flags = self._preparation.flags(self._record, self.fleet)
        return np.where(self.failed & (flags == SPED_UP), "", flags)

    def probability_within(self, horizon: float) -> pd.Series:
        """Each unit's chance of failing within this time of its last reading."""
        return pd.Series(self.cdf(float(horizon)), pd.Index(self.units, name="unit"), name="p_fail")

    @cached_property
    def p_never(self) -> NDArray:  # type: ignore[override]
        return self._gather(lambda mixture, _: mixture.p_never)

    @cached_property
    def error(self) -> NDArray:  # type: ignore[override]
        return self._gather(lambda mixture, _: mixture.error)

    def cdf_at(self, t: Values) -> NDArray:
        return self._paired_call("cdf_at", t)

    def sf_at(self, t: Values) -> NDArray:
        return self._paired_call("sf_at", t)

    def pdf_at(self, t: Values) -> NDArray:
        return self._paired_call("pdf_at", t)

    def ppf_at(self, p: Values) -> NDArray:
        return self._paired_call("ppf_at", p)

    def mean(self) -> NDArray:
        return self._gather(lambda mixture, _: mixture.mean())

    def typical_life(self) -> NDArray:
        return self._gather(lambda mixture, _: mixture.typical_life())

    def _paired_call(self, method: str, argument: Values) -> NDArray:
        paired = self._paired(argument)
        return self._gather(lambda mixture, units: getattr(mixture, method)(paired[units]))

    def _gather(self, compute: Callable[[Mixture, NDArray], NDArray]) -> NDArray:
        def of_chunk(number: int) -> list[tuple[NDArray, NDArray]]:
            return [(units, compute(mixture, units)) for units, mixture in self._pieces(number)]

        parts = [part for chunk in in_threads(of_chunk, range(len(self._chunks)), "Remaining lives") for part in chunk]
        found = np.empty(self.shape + parts[0][1].shape[1:])
        for units, values in parts:
            found[units] = values
        return found

    def _split(self, units: NDArray, options: Options) -> Iterator[NDArray]:
        """Chunks of units that are solved alike, so that no unit's result depends on its neighbours."""
        fleet = self.fleet if len(units) == self.fleet.n_units else self.fleet.take(units)
        members = zip(self._members, self._closed[:, units], strict=True)
        cost = np.sum([member[1].cost(fleet, options, closed) for member, closed in members], axis=0)
        traits = np.vstack([self._takes[:, units], self._closed[:, units], self._survived[units] > 0])
        kinds = 2 ** np.arange(len(traits)) @ traits
        for kind in np.unique(kinds):
            at = np.flatnonzero(kinds == kind)
            yield from np.split(units[at], np.flatnonzero(np.diff(np.cumsum(cost[at]) // _CHUNK_CELLS)) + 1)

    def _pieces(self, chunk: int) -> list[_Piece]:
        """The first chunks are kept, and so is any that is held as a few quantiles for each unit."""
        pieces = self._kept.get(chunk) or self._solved(self._chunks[chunk], self._chunks[chunk].shape)
        if chunk < _KEPT_CHUNKS or all(isinstance(part.law, SampledLaw) for part in pieces[0][1].parts):
            self._kept[chunk] = pieces
        return pieces

    def _solved(self, units: NDArray, shape: tuple[int, ...]) -> list[_Piece]:
        """All the units with little effort, and then, with more, those whose quantiles are still rough."""
        members = zip(self._members, self._closed[:, units[0]], strict=True)
        most = max(member[1].most_effort(self._options, closed) for member, closed in members)
        pieces = [(units, self._mixture(units, shape, self._options))]
        self._warn_of_unlikely_survival(*pieces[0])
        efforts, wanted = np.ones(len(units)), _wanted_effort(pieces[0][1], 1) if most > 1 else np.ones(len(units))
        for effort in (effort for effort in _EFFORTS if effort <= most):
            options = replace(self._options, effort=effort)
            due = units[(efforts < wanted) & (np.minimum(wanted, most) <= effort)]
            for some in self._split(due, options) if due.size else ():
                pieces.append((some, self._mixture(some, shape and some.shape, options)))
                at = np.searchsorted(units, some)
                efforts[at], wanted[at] = effort, _wanted_effort(pieces[-1][1], effort)
        return pieces

    def _mixture(self, units: NDArray, shape: tuple[int, ...], options: Options) -> Mixture:
        fleet, survived = self.fleet.take(units), self._survived[units]
        if (survived > 0).any():  # conditioning divides the solver's error by the survival chance
            options = replace(options, tol=min(options.tol, 1e-5))
        speaking = np.flatnonzero(self._takes[:, units[0]]).tolist()
        total, parts = sum(self._members[member][0] for member in speaking), []
        for member in speaking:
            weight = self._members[member][0]
            part = self._forecaster(member, units).unit_laws(fleet, options, self._closed[member, units[0]])
            parts.append(replace(part, weights=weight / total * part.weights))
        return Mixture(parts, shape, self.failed[units].reshape(shape), survived.reshape(shape))

    def _warn_of_unlikely_survival(self, units: NDArray, mixture: Mixture) -> None:
        doubtful = (mixture.survival_chance.ravel() < _LEAST_SURVIVAL) & ~self.failed[units]
        if doubtful.any():
            warnings.warn(
                f'The model gave unit "{self.units[units][doubtful][0]}" less than a {_LEAST_SURVIVAL:.1%} chance of '
                f"running as long as stated ({doubtful.sum()} such unit(s)), so its RUL is unreliable. Take a "
                "new reading.",
                AccuracyWarning,
                stacklevel=2,
            )

    def _forecaster(self, member: int, units: NDArray) -> Forecaster:
        """The member's, for the units at these positions."""
        return self._members[member][1]

    def _known_survival(self, survived: Survived) -> NDArray:
        """Time past the last reading for which each unit is known to have run; NaN if nothing is known."""
        known = np.where(self.fleet.failed, np.nan, self.fleet.end_time - self.time)
        if isinstance(survived, Mapping | pd.Series):
            known[self.fleet.positions(survived.keys())] = [time for _, time in survived.items()]
        elif survived is not None:
            known[:] = survived
        if ((known < 0) | np.isinf(known)).any():
            raise ModelError("survived is negative or infinite. Give the time run since the last reading.")
        return np.where(self.failed, np.nan, known)


def _wanted_effort(mixture: Mixture, effort: int) -> NDArray:
    """For each unit. The error falls as the square root of the effort, or faster."""
    error = mixture.monte_carlo_error(mixture.landmarks).max(axis=-1).reshape(-1)
    return effort * np.where(error > _ROUGH, (np.minimum(error, 1) / _AIM) ** 2, 1)
