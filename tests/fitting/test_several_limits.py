import numpy as np
import pytest
from scipy import stats

import bayesdeg as bd
from bayesdeg.prognosis.first_limit import SCORES, sampled_lives
from benchmarks.measures import LIMITS, two_measures

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.errors.DataNote")
TABLE = two_measures(np.random.default_rng(0), 60)[0]
NEW, LIVES = two_measures(np.random.default_rng(1), 300)


@pytest.fixture(scope="module")
def fit(quick):
    return quick(bd.read_fleet(TABLE, value=list(LIMITS)), "gamma", LIMITS)


def test_the_first_of_two_lognormal_lives_has_the_bivariate_normal_law():
    correlation = np.array([[1, 0.6], [0.6, 1]])
    lives = sampled_lives(np.exp([[0.5 * SCORES], [0.2 + 0.3 * SCORES]]), correlation).min(axis=0)[0]
    exact = stats.multivariate_normal(cov=correlation).cdf([-np.log(0.9) / 0.5, (0.2 - np.log(0.9)) / 0.3])
    assert (lives > 0.9).mean() == pytest.approx(exact, abs=0.005)


@pytest.mark.slow
def test_intervals_cover_and_the_likely_limit_is_first(fit):
    table, left = fit.rul(NEW, draws=64).table(), LIVES.min(axis=0) - 5
    running = left > 0
    assert 0.85 <= (table["rul_lower"].le(left) & table["rul_upper"].ge(left))[running].mean() <= 0.95
    right = table["first"] == np.array(list(LIMITS))[LIVES.argmin(axis=0)]
    assert right[running].mean() == pytest.approx(table["p_first"][running].mean(), abs=0.06)
    life = fit.lifetime().percentiles([10, 50], level=0.95)
    truth = np.quantile(two_measures(np.random.default_rng(2), 3000)[1].min(axis=0), [0.1, 0.5])
    assert (life["lower"] < truth).all()
    assert (life["upper"] > truth).all()
    assert fit.correlation().iloc[0, 1] == pytest.approx(0.5, abs=0.2)


@pytest.mark.slow
def test_everything_that_makes_sense_takes_it(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = bd.load(tmp_path / "fit.nc")
    assert again.rul(draws=32).table().equals(fit.rul(draws=32).table())
    assert again.limits == LIMITS
    assert set(fit.summary().index.get_level_values(0)) == set(fit.forecast(1)["measure"]) == set(LIMITS)
    assert len(bd.work_list(fit.update(NEW[NEW["unit"] == 0].assign(unit="new")), 2)) == 61
    assert "most likely by" in bd.write_report(fit, tmp_path / "r.html").read_text("utf-8")
    with pytest.raises(bd.UnsupportedError, match="one measure at a time"):
        bd.optimize_alarm(fit, delay=1, duration=0.2, criterion="unavailability")


def test_blank_cells_and_a_glitch_in_one_measure(quick):
    table = TABLE.copy()
    table.loc[[3, 10], "wear"], table.loc[15, "torque"] = np.nan, -999
    table.loc[table["unit"] == 5, "torque"] = np.nan
    fit = quick(bd.read_fleet(table, value=list(LIMITS)), "gamma", LIMITS, draws=50)
    assert fit.suspects[["measure", "row"]].to_numpy().tolist() == [["torque", 16]]
    rul = fit.rul(draws=32).table()
    assert (rul["time"] == 5).all()
    assert rul["status"][1] == "running"
    assert rul["flag"][1].startswith("torque: ")


def test_a_backtest_and_refusals():
    fleet = bd.read_fleet(two_measures(np.random.default_rng(2), 18, until=16)[0], value=list(LIMITS))
    assert bd.backtest(fleet, "gamma", LIMITS, method="smc", draws=50, seed=1).cases["covered"].mean() > 0.75
    with pytest.raises(bd.ModelError, match="one for each"):
        bd.fit(fleet, threshold={"wear": 10})
