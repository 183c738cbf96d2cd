"""What the report of a test adds: its verdict, its acceleration, and the lives of its designs or groups."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import pandas as pd

from bayesdeg.errors import ExtrapolationWarning, ModelError, silenced
from bayesdeg.report.figures import Picture, picture
from bayesdeg.report.findings import Findings
from bayesdeg.report.plots.lifetimes import plot_life_stress, plot_lifetimes, plot_probability
from bayesdeg.report.plots.paths import plot_paths
from bayesdeg.report.tables import PageColumn, plain_table
from bayesdeg.report.use_condition import in_words, kinds_of, tested_at
from bayesdeg.report.wording import Timing, chance, lives, number, percent, reading
from bayesdeg.results import Fit
from bayesdeg.results.population.stresses import stresses_of

_MOST_KINDS, _MOST_CURVES = 12, 6


class Requirement(NamedTuple):
    age: float
    reliability: float
    confidence: float = 0.9

    @classmethod
    def of(cls, given: tuple[float, ...]) -> Requirement:
        try:
            return cls(*map(float, given))
        except (TypeError, ValueError):
            raise ModelError(
                f"The requirement is {given!r}. Give an age, a reliability and a confidence, such as (130000, 0.85, "
                "0.9)."
            ) from None


class Verdict(NamedTuple):
    is_met: bool
    headline: str
    text: str


class Section(NamedTuple):
    heading: str
    text: str
    table: list[PageColumn]


@dataclass
class SignOff:
    """`acceleration` is empty unless the fit is that of a test with a stress."""

    verdict: Verdict | None = None
    acceleration: list[str] = field(default_factory=list)
    factors: list[PageColumn] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)

    @classmethod
    def of(cls, found: Findings, requirement: Requirement | None) -> SignOff:
        own = cls()
        if requirement is not None:
            if found.condition.assumed:
                names = ", ".join(f"--at {name}=..." for name in found.condition.assumed)
                raise ModelError(f"A verdict needs the whole use condition. State it with at= ({names}).")
            result = found.fit.lifetime(at=found.condition.new_unit).demonstrate(*requirement)
            own.verdict = verdict(result, requirement, found.fit, found.condition.stated)
        with silenced(ExtrapolationWarning):
            if tested_at(found.fit):
                own._add_acceleration(found)
            for column, kinds in kinds_of(found.fit).items():
                with found.optional(f"The lives by {column}"):
                    own._add_kinds(found, column, kinds)
            if found.fit._groups:
                with found.optional("The scatter by level"):
                    own._add_scatter(found)
        return own

    def _add_acceleration(self, found: Findings) -> None:
        fit, use, level = found.fit, found.condition.new_unit, found.level
        self.acceleration, tested = stress_sentences(fit, use, level), tested_at(fit)
        if not any(term.column in found.condition.assumed for term in stresses_of(fit)):
            stresses = [{term.column: own[term.column] for term in stresses_of(fit)} for own in tested]
            stresses = [own for rank, own in enumerate(stresses) if own not in stresses[:rank]]
            ratios = [fit.life_ratio(use, dict(use or {}) | own, level=level) for own in stresses]
            texts = [lives(row["ratio"], row["lower"], row["upper"]) for row in ratios]
            self.factors = [
                PageColumn("Tested at", [in_words(own) for own in stresses]),
                PageColumn("Acceleration factor", [middle for middle, _, _ in texts]),
                PageColumn(f"{percent(level)} interval", [f"{lower} to {upper}" for _, lower, upper in texts]),
            ]
        with found.optional("The check of the stress law"):
            text = "A wear ratio of 1 and an early share of 0 are what the law and the common curve give."
            table = fit.stress_check().drop(columns="holds")
            self.sections.append(Section("The stress law at each condition", text, plain_table(table)))
        at = found.condition.stated
        plots = [
            ("Readings", "A colour for each condition.", partial(plot_paths, fit, by=list(fit._links))),
            (
                "Life against stress",
                "The law is a straight line here.",
                partial(plot_life_stress, fit, at=at, level=level),
            ),
            (
                "Probability plot",
                "Dots are failures seen, and lines the fit.",
                partial(plot_probability, fit, at=at, level=level),
            ),
        ]
        self.pictures += [picture(*plot) for plot in plots]

    def _add_kinds(self, found: Findings, column: str, kinds: list[str]) -> None:
        """`kinds` begin with the shortest-lived."""
        fit, shown, level = found.fit, kinds[:_MOST_KINDS], found.level
        held = {name: value for name, value in (found.condition.new_unit or {}).items() if name not in fit._groups}
        conditions = [held | {column: kind} for kind in shown]
        tables = [fit.lifetime(at=at).percentiles([10, 50], level) for at in conditions]
        timing, table = Timing.of(fit.fleet, tables[0]["time"].iloc[0]), [PageColumn(column, shown)]
        for row, name in enumerate(("B10", "B50")):
            texts = [timing.texts(*own.loc[row, ["time", "lower", "upper"]]) for own in tables]
            table.append(PageColumn(timing.heading(name), ["{} ({} to {})".format(*own) for own in texts]))
        ratios = [fit.life_ratio(at, conditions[0], level=level) for at in conditions[1:]]
        texts = [lives(row["ratio"], row["lower"], row["upper"]) for row in ratios]
        table.append(
            PageColumn(f"B50 over that of {shown[0]}", ["-", *("{} ({} to {})".format(*own) for own in texts)])
        )
        table.append(
            PageColumn("Chance that it is longer", ["-", *(chance(min(row["p_longer"], 0.999)) for row in ratios)])
        )
        text = f"The shortest-lived comes first, and brackets hold {percent(level)} intervals."
        text += f" These are the first {len(shown)} of {len(kinds)}." if len(shown) < len(kinds) else ""
        self.sections.insert(0, Section(f"Life by {column}", text, table))
        plot = partial(plot_lifetimes, fit, conditions[:_MOST_CURVES], level=level)
        self.pictures.append(picture(f"Reliability by {column}", "Each with its credible band.", plot))

    def _add_scatter(self, found: Findings) -> None:
        table = found.fit.variance_components(at=found.condition.new_unit, level=found.level)
        what = "the reading" if found.fit.is_destructive else "log life"
        text = f"The standard deviation of {what} at each level, and its share of the variance."
        self.sections.append(Section("Where the scatter lies", text, plain_table(table)))


def verdict(result: pd.Series, requirement: Requirement, fit: Fit, at: dict[str, object]) -> Verdict:
    """`result` comes from `Lifetime.demonstrate`."""
    age, reliability, confidence = requirement
    when = f"{reading(age)} {Timing.of(fit.fleet, 0.0).unit}".strip() + (f", at {in_words(at)}" if at else "")  # type: ignore[arg-type]
    estimate, lower = (
        f"{100 * result[name]:.{_decimals(result, reliability)}f}\u00a0%" for name in ("reliability", "lower")
    )
    text = (
        f"It asks that {percent(reliability)} of units still run at {when}, with {percent(confidence)} confidence. The "
        f"estimate is {estimate}, and the lower bound at that confidence is {lower}. The probability that the "
        f"requirement holds is {chance(min(max(result['probability'], 1e-4), 0.999))}."
    )
    if result["met"]:
        return Verdict(True, "The requirement is met", text)
    if result["probability"] > 1 - confidence:
        return Verdict(
            False, "The requirement is not demonstrated", f"{text} More units or a longer test may settle it."
        )
    return Verdict(False, "The requirement is missed", text)


def _decimals(result: pd.Series, wanted: float) -> int:
    """Enough to tell the bound from what is asked."""
    return next(
        (digits for digits in range(1, 6) if round(100 * result["lower"], digits) != round(100 * wanted, digits)), 1
    )


def stress_sentences(fit: Fit, at: object, level: float) -> list[str]:
    said = []
    for row in fit.stress_effects(at=at, level=level).itertuples():  # type: ignore[arg-type]
        name, _, unit = row.meaning.removesuffix(")").partition(" (")
        text = f"The {name} of “{row.stress}” is {number(row.estimate)} {unit}".strip()
        if number(row.lower) != number(row.upper):
            text += f" ({percent(level)} interval: {number(row.lower)} to {number(row.upper)})"
        said.append(text + (". That is as stated, and the test cannot check it." if row.assumed else "."))
    return said
