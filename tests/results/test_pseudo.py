from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayesdeg as bd
from benchmarks.fleets import as_fleet, simulate

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.errors.BayesdegWarning")
TIMES, RATES = np.arange(6.0), np.random.default_rng(0).lognormal(0, 0.3, (20, 1))


@pytest.mark.parametrize(
    ("curve", "values", "lives"),
    [
        ("linear", RATES * TIMES, 20 / RATES),
        ("exponential", np.exp(RATES * TIMES / 4), 4 * np.log(20) / RATES),
        ("power", RATES * TIMES**0.5, (20 / RATES) ** 2),
    ],
)
def test_the_best_curve_is_found_and_extended(curve, values, lives):
    fit = bd.fit(as_fleet(TIMES, values), "pseudo", 20, seed=1)
    assert fit.model.curve == curve
    np.testing.assert_allclose(fit.lives, lives.ravel(), rtol=0.06 if curve == "power" else 1e-9)


@pytest.mark.parametrize(("name", "law"), [("weibull", stats.weibull_min), ("lognormal", stats.lognorm)])
def test_the_life_fit_agrees_with_scipy(name, law, tmp_path):
    bd.fit(as_fleet(TIMES, RATES * TIMES), "pseudo", 20, distribution=name, seed=1).save(tmp_path / "fit.nc")
    found = bd.load(tmp_path / "fit.nc").lifetime().percentiles([10, 50])
    np.testing.assert_allclose(found["time"], law(*law.fit(20 / RATES.ravel(), floc=0)).ppf([0.1, 0.5]), rtol=1e-3)


def test_a_stress_scales_the_life():
    load = 1 + np.arange(20) % 2
    fleet = as_fleet(TIMES, RATES * load[:, None] ** 2 * TIMES / 4, load=load)
    fit = bd.fit(fleet, "pseudo", 20, covariates={"load": "power"}, distribution="lognormal", seed=1)
    assert fit.lifetime(at={"load": 1}).percentiles(50)["time"][0] == pytest.approx(
        80 / stats.gmean(RATES[::2, 0]), rel=1e-4
    )


def test_it_stands_in_the_comparison_and_the_report(quick, tmp_path):
    fleet = simulate("gamma", units=10, irregular=False)
    table = bd.compare(fleet, ["gamma", "pseudo"], 14, methods=["smc"], draws=50, seed=1).set_index("method")
    assert table["b10"]["mle"] == pytest.approx(table["b10"]["smc"], rel=0.15)
    page = bd.write_report(quick(fleet, "gamma", draws=25), tmp_path / "r.html").read_text("utf-8")
    assert "The classical method (pseudo failure times" in page
    with pytest.raises(bd.UnsupportedError, match="no distribution for one unit"):
        bd.fit(fleet, "pseudo", 14).rul()


def test_a_unit_lives_at_least_as_long_as_its_record_says():
    fleet = as_fleet(TIMES, RATES * TIMES)
    fit = bd.fit(replace(fleet, end_time=np.r_[100.0, np.full(19, np.nan)]), "pseudo", 20, seed=1)
    np.testing.assert_allclose(fit.lives, np.r_[100, 20 / RATES[1:, 0]])
