"""The default on fleets with many units, a few rough readings of each, and few failures."""

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from benchmarks.field.arrival import sawtooth
from benchmarks.fleets import simulate
from benchmarks.real.in_service import Record, compared

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.errors.BayesdegWarning")


def stalling(units, years, seed=0):
    """Yearly readings of a condition that falls fast from 100, all but stops near 72, and now and then drops."""
    rng = np.random.default_rng(seed)
    levels = [rng.uniform(68, 100, units)]
    for _ in range(years):
        high = np.maximum(levels[-1] - 72, 0)
        drop = rng.exponential(6, units) * (rng.random(units) < 0.04)
        levels.append(levels[-1] - 0.15 - 0.2 * high - drop + rng.normal(0, 0.3 + 0.05 * high))
    values = np.array(levels).T + rng.normal(0, 0.3, (units, years + 1))
    times = rng.integers(0, 30, units)[:, None] + np.arange(years + 1)
    return pd.DataFrame(
        {"unit": np.repeat(np.arange(units), years + 1), "time": times.ravel(), "value": values.ravel()}
    )


@pytest.mark.slow
def test_wear_that_stalls_is_forecast_as_well_as_by_the_markov_chain_that_made_it(tmp_path):
    stalling(300, 14).to_csv(tmp_path / "fleet.csv", index=False)
    found = compared(Record.read(tmp_path / "fleet.csv", 60.0))
    assert found["risk_ratio"] < 1.1 and found["reading_ratio"] < 1.1
    assert 1 / 3 < found["expected"] < 3  # docs/limits.md says why it is no closer
    assert 0.82 < found["covered"] < 0.96


@pytest.mark.parametrize(("step", "options"), [(5, {}), (0.01, {"repairs_go_on": True})], ids=["grades", "repairs"])
def test_only_the_model_of_the_level_takes_grades_and_repairs_that_nobody_recorded(step, options):
    table = stalling(30, 6).assign(value=lambda own: step * np.round(own["value"] / step))
    fit = bd.fit(table, threshold=60, draws=100, chains=1, seed=1, **options)
    assert [member.model.family for member in fit.fits] == ["level-dependent"]
    assert "only this one suits" in fit.describe()
    assert (fit.rul().table().query("status == 'running'")["rul_median"] > 0).all()


def test_recorded_repairs_that_go_on_keep_the_usual_candidates():
    fleet = bd.read_fleet(sawtooth(np.random.default_rng(0)).table, value="value", repairs="washes")
    assert len(bd.fit(fleet, threshold=80, repairs_go_on=True, draws=100, chains=1, seed=1).candidates) > 3


def test_the_exported_likelihood_of_a_blend_is_of_every_reading():
    """The members are fitted to 12 of each unit's 25 readings."""
    fleet, quick = simulate("gamma", units=10, readings=25), {"threshold": 30, "draws": 200, "chains": 1, "seed": 1}
    blend, named = bd.fit(fleet, **quick), bd.fit(fleet, "gamma", method="smc", **quick)
    totals = [float(fit.idata.log_likelihood["readings"].sum("unit").mean()) for fit in (blend, named)]
    assert totals[0] == pytest.approx(totals[1], abs=4)
    assert "probability" not in blend.explanation
