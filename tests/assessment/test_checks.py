import pytest
from scipy import stats

import bayesdeg as bd
from benchmarks.fleets import FAMILIES, simulate


@pytest.mark.parametrize("family", FAMILIES)
def test_the_right_model_passes(quick, family):
    fit = quick(simulate(family, units=30), family)
    assert bd.predictive_check(fit, draws=4000).table()["p_value"].min() > 0.02
    found = bd.residuals(fit)
    assert len(found) == 300
    assert stats.kstest(found["residual"], "norm").pvalue > 0.05


def test_unmodelled_noise_and_unit_effects_are_caught(quick):
    table = bd.predictive_check(quick(simulate("wiener", units=30, noise=0.5), "wiener")).table().set_index("statistic")
    assert "noise=True" in table["advice"]["autocorrelation"]
    pooled = quick(simulate("gamma", units=30, readings=20, span=30), bd.GammaModel(random_effects=False), 50)
    assert bd.predictive_check(pooled).table().set_index("statistic")["p_value"]["rate_spread"] < 0.02


@pytest.mark.parametrize("options", [{}, {"transform": "log"}])
def test_residuals_show_each_unit_s_own_readings(quick, options):
    table = simulate("gamma").to_frame().assign(value=lambda rows: rows["value"] + 5)
    table["limit"] = 30 + table["unit"].astype(int)
    found = bd.residuals(quick(table, "wiener", "limit", **options), draws=50)
    assert found["value"].tolist() == pytest.approx(found[["unit", "time"]].merge(table)["value"].tolist())
    assert (found["expected"] - found["value"]).abs().median() < 1
