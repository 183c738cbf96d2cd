"""The standards' own methods, against published values and sums done by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesdeg as bd


@pytest.fixture(scope="module")
def potency(reference_data):
    return pd.read_csv(reference_data / "drug_potency.csv")


@pytest.mark.parametrize(
    ("batches", "pooled", "months"),
    [("b2 b5 b7", True, 25.996), ("b3 b4 b5", True, 23.397), ("b4 b5 b8", True, 15.606), ("b4 b5 b8", False, 15.845)],
)
def test_shelf_lives_are_the_published_ones(potency, batches, pooled, months):
    found = bd.shelf_life(potency[potency["unit"].isin(batches.split())], 95, pooled_error=pooled, credible=False)
    assert found.estimate == pytest.approx(months, abs=1e-3)
    assert found.proposed <= found.estimate


def test_a_shelf_life_has_a_credible_interval_and_a_plot_beside_it(potency):
    found = bd.shelf_life(potency[potency["unit"].isin(["b3", "b4", "b5"])], 95)
    assert found.credible["lower"] < found.estimate < found.credible["upper"]
    assert "credible interval" in found.describe()
    assert bd.plot_standard(found).axes


@pytest.mark.parametrize(("limit", "tail"), [(95, 0.05), ((95, 110), 0.025)])
def test_one_batch_ends_where_the_bound_of_its_regression_meets_the_limit(limit, tail):
    months, value = np.array([0, 3, 6, 9, 12.0]), np.array([100.2, 99.1, 98.9, 97.8, 97.7])
    line = stats.linregress(months, value)
    sd = np.sqrt(((value - line.intercept - line.slope * months) ** 2).sum() / 3)

    def bound(t):
        return line.intercept + line.slope * t - stats.t.isf(tail, 3) * sd * np.sqrt(1 / 5 + (t - 6) ** 2 / 90)

    found = bd.shelf_life(pd.DataFrame({"unit": "a", "time": months, "value": value}), limit, credible=False)
    assert found.estimate == pytest.approx(optimize.brentq(lambda t: bound(t) - 95, 0, 60), rel=1e-5)


def test_lumen_maintenance_matches_the_public_calculator(reference_data):
    l90, l70 = (
        bd.lumen_maintenance(reference_data / "led_lm80.csv", share, credible=False)
        .set_index("condition")
        .loc["E21-10"]
        for share in (0.9, 0.7)
    )
    assert (l90["alpha"], l90["b"], l90["life"]) == pytest.approx((2.876e-6, 0.9741, 27_509), rel=2e-4)
    assert l70["reported"] == 60_000 < l70["life"]


def flux(alphas, leds=20):
    hours = np.arange(0, 6001, 1000)
    return pd.concat(
        pd.DataFrame({"unit": f"{c}", "time": hours, "value": np.exp(-alpha * hours), "celsius": c, "leds": leds})
        for c, alpha in alphas.items()
    )


def test_alpha_has_a_floor_and_follows_arrhenius_between_temperatures():
    table = bd.lumen_maintenance(flux({55: 1e-6, 85: 1e-5, 105: 4e-5}, 12), 0.7, at={"celsius": 95})
    way = (1 / 358.15 - 1 / 368.15) / (1 / 358.15 - 1 / 378.15)
    assert sorted(table["alpha"]) == pytest.approx([2e-6, 1e-5, 1e-5 * 4**way, 4e-5])
    assert table["reported"].max() == 5.5 * 6000
    assert table["median"].notna().sum() == 3
    assert bd.plot_standard(table).axes


def test_the_thermal_index_of_adhesive_b(reference_data):
    found = bd.thermal_index(reference_data / "addt_adhesive_b.csv", 0.7, 100_000)
    assert found.table()["time"].tolist() == pytest.approx([2063, 797, 206], abs=0.6)
    assert found.estimate == pytest.approx(21.6, abs=0.05)
    assert found.credible["lower"] < found.credible["stress"] < found.credible["upper"] < 35
    assert bd.plot_standard(found).axes


def test_corrosion_rates_by_hand():
    walls = pd.DataFrame({"unit": list("aabbb"), "time": [0, 1, 0, 8, 10], "value": [0.5, 0.4, 0.5, 0.48, 0.44]})
    table = bd.corrosion_rates(walls, 0.3, credible=False).set_index("unit")
    columns = ["long_term_rate", "short_term_rate", "remaining_life", "next_inspection"]
    assert table.loc["a", columns].tolist() == pytest.approx([0.1, 0.1, 1, 0.5])
    assert table.loc["b", columns].tolist() == pytest.approx([0.006, 0.02, 7, 3.5])


@pytest.mark.parametrize(
    ("column", "year"),
    [("age_days", 365.25), ("Time (h)", 8766), ("operating hours", 8766), ("hrs", 8766), ("Month", 12), ("age", 1)],
)
def test_corrosion_rates_are_for_a_year_however_the_column_names_its_unit(column, year):
    walls = pd.DataFrame({"unit": "a", column: np.array([0, 8, 10]) * year, "value": [0.5, 0.48, 0.44]})
    row = bd.corrosion_rates(walls, 0.3, credible=False, time=column).iloc[0]
    assert row[["rate", "remaining_life", "next_inspection"]].tolist() == pytest.approx([0.02, 7, 3.5])


@pytest.mark.parametrize("column", ["cycles", "km", "time (1000 h)", "thousand hours", "flighthours"])
def test_corrosion_rates_refuse_a_unit_that_cannot_be_counted_in_years(column):
    walls = pd.DataFrame({"unit": "a", column: [0, 8, 10], "value": [0.5, 0.48, 0.44]})
    with pytest.raises(bd.ModelError, match="cannot be counted in years"):
        bd.corrosion_rates(walls, 0.3, credible=False, time=column)


@pytest.mark.parametrize("limit", [None, (0.3, 0.6), np.nan])
def test_corrosion_rates_need_one_limit(limit):
    walls = pd.DataFrame({"unit": "a", "time": [0, 8, 10], "value": [0.5, 0.48, 0.44]})
    with pytest.raises(bd.ModelError, match="required thickness"):
        bd.corrosion_rates(walls, limit, credible=False)


def test_the_cap_on_a_shelf_life_is_a_year_in_the_column_s_own_unit():
    days = np.tile([0, 180, 365, 545, 730], 3)
    potency = 100 - days / 2000 + np.random.default_rng(0).normal(0, 0.02, 15)
    batches = pd.DataFrame({"unit": np.repeat(list("abc"), 5), "age_days": days, "value": potency})
    assert bd.shelf_life(batches, 95, credible=False).proposed == pytest.approx(730 + 365.25)


def test_corrosion_rates_stand_beside_our_date_with_positions_and_own_limits():
    rng, rows = np.random.default_rng(0), []
    for pipe in range(8):
        for side, rate in (("top", 0.05), ("bottom", 0.2)):
            wall = 10 - rate * rng.lognormal(0, 0.2) * np.arange(0, 10, 2) + rng.normal(0, 0.05, 5)
            rows += [(f"p{pipe}", side, f"{2010 + 2 * k}-06-01", wall[k], 6 + pipe % 2) for k in range(5)]
    walls = pd.DataFrame(rows, columns=["pipe", "side", "date", "wall", "required"])
    table = bd.corrosion_rates(walls, "required", unit="pipe", value="wall", position="side")
    assert (table["position"] == "bottom").all()
    assert table["long_term_rate"].mean() == pytest.approx(0.2, rel=0.2)
    assert (table["flag"].str.contains("earlier") == (table["next_date"] < table["inspect_date"])).all()
