"""The standards on data as they come: with bad cells, gaps, other units, and parts that are past their limit."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesdeg as bd
from bayesdeg.cli import app


def lines(starts, slope, times, noise, column="time"):
    rng, times = np.random.default_rng(0), np.asarray(times, float)
    return pd.concat(
        (
            pd.DataFrame(
                {"unit": f"u{k}", column: times, "value": start + slope * times + rng.normal(0, noise, len(times))}
            )
            for k, start in enumerate(starts)
        ),
        ignore_index=True,
    )


def walls(starts=(0.5,) * 6, slope=-0.01):
    return lines(starts, slope, range(0, 13, 3), 0.001)


def batches(start=101, slope=-0.25, noise=0.05):
    return lines([start] * 3, slope, range(0, 13, 3), noise)


def leds(hours=range(0, 10_001, 1000)):
    """Ten at 85 °C with an alpha of 5e-6, and ten at 105 °C with 9e-6."""
    table = lines([100] * 20, 0, hours, 0.03, "hours")
    is_hot = table.index >= len(table) // 2
    flux = table["value"] * np.exp(-np.where(is_hot, 9e-6, 5e-6) * table["hours"])
    return table.assign(value=flux, celsius=np.where(is_hot, 105, 85))


def bonds():
    """The strength falls to half in 1e4 hours at 100 °C, and twice as fast for each 2e-4 of 1 / kelvin less."""
    rng, rows = np.random.default_rng(0), [(0, 80.0, 100)] * 4
    for celsius in (100, 120, 140):
        life = 1e4 * 2 ** ((1 / (celsius + 273.15) - 1 / 373.15) / 2e-4)
        rows += [(share * life, 80 - 40 * share, celsius) for share in (0.3, 0.6, 0.9, 1.2) for _ in range(4)]
    table = pd.DataFrame(rows, columns=["hours", "value", "celsius"])
    return table.assign(value=table["value"] + rng.normal(0, 0.05, len(table)))


INDEX = 1 / (1 / 373.15 + 2e-4 * np.log2(10)) - 273.15
HOT_LIFE = -np.log(0.7) / 9e-6


def with_cell(table, row, value):
    return table.assign(value=table["value"].mask(table.index == row, value))


def corrosion(table, limit=0.3, **options):
    return bd.corrosion_rates(table, limit, credible=False, **options)


@pytest.mark.parametrize(
    ("answer", "table", "row", "cell", "right"),
    [
        (lambda data, **how: corrosion(data, **how)["remaining_life"][0], walls(), 4, 3.8, 8),
        (lambda data, **how: bd.shelf_life(data, 95, credible=False, **how).estimate, batches(), 7, 0, 23.6),
        (lambda data, **how: bd.shelf_life(data, 95, credible=False, **how).estimate, batches(), 9, 0, 23.6),
        (
            lambda data, **how: bd.lumen_maintenance(data, 0.7, credible=False, **how)["reported"][0],
            leds(),
            10,
            0,
            55e3,
        ),
        (lambda data, **how: bd.thermal_index(data, credible=False, **how).estimate, bonds(), 13, 440, INDEX),
    ],
    ids=["wall", "batch", "batch's last", "led", "bond"],
)
def test_a_bad_cell_is_named_and_set_aside_unless_it_is_kept(answer, table, row, cell, right):
    table = with_cell(table, row, cell)
    with pytest.warns(bd.SuspectNote, match=rf"row {row + 1}\).*set aside"):
        assert answer(table) == pytest.approx(right, rel=0.05)
    with pytest.warns(bd.SuspectNote, match="kept as given"):
        assert answer(table, suspects="keep") != pytest.approx(right, rel=0.05)
    with pytest.raises(bd.DataError, match=rf"row {row + 1}\)"):
        answer(table, suspects="error")


def test_sudden_thinning_governs_the_rate():
    with pytest.warns(bd.SuspectNote, match="leaps"):
        row = corrosion(with_cell(walls(), 4, 0.31)).iloc[0]
    assert row["rate"] == pytest.approx(0.1 / 3, rel=0.05)


def test_a_position_with_one_reading_takes_the_fastest_rate_of_its_unit():
    new = pd.DataFrame({"unit": ["u0", "u1"], "time": 12, "value": [0.31, 0.6], "spot": "elbow"})
    table = corrosion(pd.concat([walls().assign(spot="run"), new]), position="spot")
    assert table["position"][:2].tolist() == ["elbow", "run"]
    assert table["remaining_life"][0] == pytest.approx(1, rel=0.1)
    assert table["flag"][:2].str.startswith("elbow: one reading").all()


def test_a_position_that_was_last_read_long_ago_has_gone_on_corroding():
    old = pd.DataFrame({"unit": "u0", "time": [0, 3], "value": [0.43, 0.4], "spot": "elbow"})
    row = corrosion(pd.concat([walls().assign(spot="run"), old]), position="spot").iloc[0]
    assert (row["position"], row["time"], row["next_inspection"]) == ("elbow", 12, 0)
    assert row["remaining_life"] == pytest.approx(1)


@pytest.mark.parametrize("options", [{}, {"position": "spot"}])
def test_a_limit_on_a_row_without_a_reading_counts(options):
    table = pd.DataFrame({"unit": "A", "spot": "top", "years": [0, 2, 4, 5], "wall": [10, 9, 8, None]})
    found = bd.corrosion_rates(table.assign(t_min=[4, 4, 4, 7.5]), "t_min", value="wall", credible=False, **options)
    assert found.loc[0, ["limit", "remaining_life"]].tolist() == [7.5, 1.0]


def test_a_limit_that_is_no_number_is_not_taken_for_a_blank():
    table = pd.DataFrame({"unit": "A", "years": [0, 2, 4], "wall": [10, 9, 8], "t_min": ["4", "4", "7.5*"]})
    with pytest.raises(bd.DataError, match=r'"7.5\*" in column "t_min"'):
        bd.corrosion_rates(table, "t_min", value="wall", credible=False)


def test_removed_units_are_not_due():
    with pytest.warns(bd.DataNote, match='no longer in service: "u1"'):
        table = corrosion(bd.read_fleet(walls()).with_removed(["u1"]))
    assert table["unit"].tolist() == ["u0", "u2", "u3", "u4", "u5"]


def test_walls_that_are_too_thin_from_the_start_have_no_life_left():
    lives = corrosion(walls([0.5, 0.5, 0.28, 0.28, 0.28, 0.28]))["remaining_life"]
    assert lives.tolist() == pytest.approx([8, 8, 0, 0, 0, 0], rel=0.1)


@pytest.mark.parametrize(("start", "slope"), [(0.28, -0.01), (0.28, 0), (0.32, 0.01)], ids=["thin", "flat", "losses"])
def test_so_has_a_fleet_that_is_all_past_its_limit(start, slope):
    with pytest.warns(bd.DataNote, match="--direction"):
        assert not corrosion(walls([start] * 6, slope))["remaining_life"].any()


def test_a_few_losses_count_up_to_their_limit():
    losses = pd.DataFrame({"unit": "a", "time": [0, 5], "value": [0, 0.1]})
    assert corrosion(losses, 3)["remaining_life"][0] == pytest.approx(145)


@pytest.mark.parametrize(
    ("table", "limit"),
    [
        (batches(0.6, 0.02, 0.005), 0.5),
        (batches(0.6, 0, 0.005).rename(columns={"value": "impurity"}), 0.5),
        (batches(94), 95),
    ],
)
def test_batches_that_start_past_their_limit_have_no_shelf_life(table, limit):
    with pytest.warns(bd.DataNote, match="--direction"):
        assert bd.shelf_life(table, limit, credible=False).estimate == 0


def test_several_measures_are_not_pooled():
    table = pd.concat([batches().assign(test="assay"), batches(0.1, 0.01, 0.005).assign(test="impurity")])
    with pytest.raises(bd.BayesdegError, match="A standard's method"):
        bd.shelf_life(bd.read_fleet(table, measure="test"), 95, credible=False)
    found = bd.shelf_life(bd.read_fleet(table, measure="test", value="assay"), 95, credible=False)
    assert found.estimate == pytest.approx(23.6, rel=0.05)


def test_a_stated_direction_holds():
    assert bd.shelf_life(batches(97, 0.1), 95, direction="down", credible=False).estimate == np.inf
    assert np.isinf(corrosion(walls([0.28] * 6), direction="up")["remaining_life"]).all()


@pytest.mark.parametrize(("storage", "months"), [("room", 24), ("refrigerated", 18), ("frozen", 12)])
def test_the_cap_on_a_shelf_life_depends_on_the_storage(storage, months):
    found = bd.shelf_life(batches(slope=-0.1), 95, storage=storage, credible=False)
    assert found.proposed == months
    assert "accelerated test" in found.describe()


def test_the_least_alpha_goes_through_the_last_reading():
    flux = pd.DataFrame({"unit": "a", "hours": np.r_[0:6000:1000, 5952], "value": [1, *[0.98] * 6]})
    row = bd.lumen_maintenance(flux, 0.9, 20, credible=False).iloc[0]
    assert row["life"] == pytest.approx(5952 + np.log(0.98 / 0.9) / 2e-6)


def test_the_calculator_s_own_case(reference_data):
    at = {"celsius": 117, "milliamps": 700}
    lives = bd.lumen_maintenance(reference_data / "led_lm80.csv", 0.9, at=at, credible=False)["life"]
    assert (round(lives.iloc[0], -2), round(lives.iloc[-1])) == (51_600, 26_679)


@pytest.mark.parametrize("by_led", [False, True])
def test_measured_temperatures_and_currents_are_still_two_conditions(by_led):
    table, rng = leds(), np.random.default_rng(1)
    errors = np.repeat(rng.normal(size=(2, 20)), 11, axis=1) if by_led else rng.normal(size=(2, 220))
    table = table.assign(celsius=(table["celsius"] + 0.3 * errors[0]).round(1), milliamps=350 + errors[1])
    found = bd.lumen_maintenance(table, 0.7, credible=False)
    assert found["celsius"].tolist() == pytest.approx([85, 105], abs=0.3)
    assert found["reported"].tolist() == pytest.approx([55_000, HOT_LIFE], rel=0.02)


def test_only_the_samples_that_are_left_count():
    table = leds().query("hours <= 6000 or unit in ('u0', 'u10')")
    with pytest.warns(bd.DataNote, match="fewer than 10 samples left after 6,000 hours"):
        assert bd.lumen_maintenance(table, 0.7, credible=False)["reported"].tolist() == [33_000] * 2


def test_an_led_that_has_gone_dark_is_no_sample():
    table = leds().assign(celsius=85, value=lambda own: own["value"].mask(own.index.isin([8, 9, 10]), 0))
    with pytest.warns(bd.DataNote, match="gone dark"):
        assert bd.lumen_maintenance(table, 0.7, credible=False)["samples"].tolist() == [19]


def test_lumen_maintenance_is_in_hours_whatever_the_file_has():
    table = leds().assign(days=lambda own: own.pop("hours") / 24)
    lives = bd.lumen_maintenance(table, 0.7, credible=False)["reported"]
    assert lives.tolist() == pytest.approx([55_000, HOT_LIFE], rel=0.02)


@pytest.mark.parametrize(
    ("column", "degrees"),
    [("celsius", lambda c: c), ("T (K)", lambda c: c + 273.15), ("oven °F", lambda c: 1.8 * c + 32)],
)
def test_the_thermal_index_does_not_depend_on_the_units(column, degrees):
    given = bonds()
    table = pd.DataFrame({"days": given["hours"] / 24, "value": given["value"], column: degrees(given["celsius"])})
    assert bd.thermal_index(table, credible=False).estimate == pytest.approx(INDEX, abs=0.3)


def test_temperatures_that_may_be_kelvin_need_a_name_that_says_so():
    table = bonds().assign(oven=lambda own: own.pop("celsius") + 273)
    with pytest.raises(bd.DataError, match="may be in kelvin"):
        bd.thermal_index(table, celsius="oven", credible=False)


def test_the_command_line_takes_the_direction_and_keeps_suspects(tmp_path):
    with_cell(walls(), 4, 3.8).to_csv(tmp_path / "walls.csv", index=False)
    options = "--limit 0.3 --no-credible --direction down --suspects keep --format json"
    result = CliRunner().invoke(app, ["corrosion", str(tmp_path / "walls.csv"), *options.split()])
    assert json.loads(result.stdout)[0]["value"] == 3.8
    assert "row 6" in result.stderr


def test_equal_replicates_all_count(tmp_path):
    table = pd.concat([batches(noise=0.3)] * 2)
    right = bd.shelf_life(table.assign(vial=range(len(table))), 95, credible=False).estimate
    assert bd.shelf_life(table, 95, credible=False).estimate == pytest.approx(right)
    table.to_csv(tmp_path / "batches.csv", index=False)
    result = CliRunner().invoke(app, ["shelf-life", str(tmp_path / "batches.csv"), "--limit", "95", "--no-credible"])
    assert f"is {right:.4g}" in result.stdout
