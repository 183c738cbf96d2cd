"""The default finds phases and populations where they are, and not in clean fleets."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.prognosis.blending.correction import Correction
from bayesdeg.prognosis.blending.surge import earlier_surges
from benchmarks.field import phases
from benchmarks.fleets import as_fleet

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.errors.BayesdegWarning")


def made(kind):
    return kind(np.random.default_rng(100))


def note(fit, code):
    return next((own for own in fit.notes if own.code == code), None)


def assert_right(case, fit, factor=1.4):
    score = case.score(fit)
    assert 1 / factor < score["ratio"] < factor
    assert score["covered"] >= 0.65


@pytest.mark.slow
def test_two_phases_are_found_and_shown():
    case = made(phases.two_phases)
    fit = case.fit(draws=100)
    assert_right(case, fit)
    assert float(note(fit, "phases").split()[3]) == pytest.approx(5, rel=0.2)
    table = fit.rul().table().query("status == 'running'")
    assert table["p_later_phase"].min() < 0.1 < 0.9 < table["p_later_phase"].max()
    ax = bd.plot_forecast(fit, table["unit"][table["p_later_phase"].idxmax()])
    assert any(text.get_text().startswith("change of phase") for text in ax.get_legend().get_texts())


@pytest.mark.slow
def test_a_run_in_that_is_over_leaves_the_later_rate():
    case = made(phases.run_in)
    fit = case.fit(draws=100)
    assert_right(case, fit)
    assert note(fit, "run-in")
    assert case.score(fit.without("knee"))["width"] < 2
    assert note(case.fit(draws=100, run_in=False), "run-in") is None


@pytest.mark.slow
def test_counts_in_bursts_get_an_onset():
    case = made(phases.bursts)
    fit = case.fit(draws=100)
    assert_right(case, fit, 2.5)
    assert "onset" in note(fit, "phases")


@pytest.mark.slow
def test_a_second_population_is_named_with_the_column_that_separates_it():
    case = made(phases.new_design)
    table = case.table.assign(
        maker=np.where(case.table["unit"] >= "u16", "B", "A"), bay=case.table["unit"].str[-1] > "4"
    )
    case = replace(case, table=table, reading={"value": "value"})
    fit = case.fit(draws=100)
    assert_right(case, fit)
    found = note(fit, "two-populations")
    assert 'The slower one has 6 units: "u16", "u17"' in found
    assert found.place.column == "maker"
    assert note(case.fit(draws=100, populations=1), "two-populations") is None


@pytest.mark.slow
def test_refilled_tanks_run_empty_if_nobody_comes():
    case = made(phases.refills)
    fit = case.fit(draws=100)
    assert_right(case, fit)
    assert fit.lifetime().percentiles([50])["time"].item() == pytest.approx((77 - 10) / 0.45, rel=0.3)


@pytest.mark.slow
def test_a_plateau_outweighs_the_allowance_for_a_knee():
    assert made(phases.plateau).score()["share_failing"] < 1 / 3


def test_a_clean_fleet_gets_neither():
    rng = np.random.default_rng(0)
    wear = np.cumsum(rng.gamma(8, rng.lognormal(-2.5, 0.3, (12, 1)), (12, 10)) * (np.arange(10) > 0), axis=1)
    fit = bd.fit(as_fleet(np.tile(np.arange(10.0), (12, 1)), wear), threshold=12, draws=100, seed=1)
    assert not {"run-in", "phases", "two-populations"} & {own.code for own in fit.notes}
    assert not pd.Series(fit.candidates["model"]).str.contains("phases|populations").any()


@pytest.mark.parametrize(("later", "lasted"), [(1, 0), (8, 4)])
def test_the_fleets_own_sudden_steps_say_whether_one_lasts(later, lasted):
    steps = np.random.default_rng(0).normal(1, 0.05, (20, 12))
    for unit in range(4):
        steps[unit, 6 + unit], steps[unit, 7 + unit :] = 8, later
    seen = earlier_surges(as_fleet(np.tile(np.arange(12.0), (20, 1)), steps.cumsum(axis=1)), 1)
    assert seen == (lasted, 4)
    assert Correction(surges_seen=seen).chance_of_lasting(np.ones(1)) == pytest.approx((lasted + 1) / 6)
