"""Grades are read as levels, shown as words, and forecast as chances."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import bayesdeg as bd
from bayesdeg.cli import app

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
WORDS = ["very good", "good", "fair", "poor", "failed"]
CHANCES = [f"p_{word}" for word in WORDS]
QUICK = {"method": "smc", "draws": 100, "seed": 1, "progress": False}


def inspected(names=WORDS, units=60, years=8, seed=0, error=0.1):
    """Wear of about 0.3 grades a year, read with an error, as the nearest grade."""
    rng = np.random.default_rng(seed)
    steps = rng.normal(rng.normal(0.3, 0.07, (units, 1)), 0.15, (units, years + 1))
    levels = steps.cumsum(axis=1) - 0.3 + rng.normal(0, error, steps.shape)
    unit, age = np.indices(levels.shape)
    ranks = np.clip(levels.round(), 0, len(names) - 1).astype(int)
    return pd.DataFrame({"unit": unit.ravel(), "age": age.ravel(), "state": np.array(names)[ranks.ravel()]})


def few(*cells):
    return pd.DataFrame({"unit": "A", "time": range(len(cells)), "state": cells})


@pytest.fixture(scope="module")
def fit():
    return bd.fit(inspected(), "wiener", "poor", grades=WORDS, noise=True, **QUICK)


def test_words_become_levels_whatever_their_case_and_spaces():
    fleet = bd.read_fleet(few(" VeryGood", "GOOD ", None, "n/a", "very  good", "Failed"), grades=",".join(WORDS))
    assert (fleet.time.tolist(), fleet.value.tolist()) == ([0, 1, 4, 5], [0, 1, 0, 4])


def test_a_word_for_a_blank_may_be_a_grade():
    assert bd.read_fleet(few("None", "slight", "-"), grades=["none", "slight"]).value.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("grades", "cells", "levels"),
    [(range(9, -1, -1), (9, 7.0, "4"), [9, 7, 4]), ([1, 2, 3, 5], (1, 3, 5), [0, 2, 3])],
)
def test_numbers_keep_their_values_if_evenly_spaced(grades, cells, levels):
    assert bd.read_fleet(few(*cells), grades=grades).value.tolist() == levels


def test_wide_tables_hold_grades():
    rows = pd.DataFrame({"unit": ["A", "B"], "0": ["good", "good"], "5": ["fair", None], "9": ["poor", "fair"]})
    columns = pd.DataFrame({"time": [0, 5, 9], "U1": ["good", "fair", "poor"], "U2": ["good", None, "fair"]})
    assert [bd.read_fleet(table, grades=WORDS).value.tolist() for table in (rows, columns)] == [[1, 2, 3, 1, 2]] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grades": WORDS}, r'"bad" in column "state" \(row \d\), which is none of the grades "very good", "good"'),
        ({}, r"grades= \(--grades\)"),
        ({"value": "state"}, r'"good" in column "state".*grades= \(--grades\)'),
        ({"grades": ["good", "Good"]}, "two or more different grades"),
        ({"grades": {"good", "bad"}}, "in order"),
        ({"grades": ["good", "bad"], "detection_limit": 1}, "does not go with"),
    ],
)
def test_refusals_in_reading(options, message):
    with pytest.raises(bd.DataError, match=message):
        bd.read_fleet(few("good", "bad"), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": "bad"}, 'one of "good", "fair"'),
        ({"threshold": "very good"}, "first grade that counts as a failure"),
        ({"threshold": (0, 3)}, "fail one way"),
        ({"threshold": "poor", "direction": "down"}, "from best to worst"),
    ],
)
def test_refusals_in_fitting(options, message):
    with pytest.raises(bd.ModelError, match=message):
        bd.fit(inspected(), "wiener", grades=WORDS, **options)


def test_a_unit_has_failed_at_the_threshold_grade_or_worse(fit):
    last = inspected().groupby("unit")["state"].last()
    assert (fit.rul().table()["status"] == "failed").tolist() == last.isin(["poor", "failed"]).tolist()
    assert fit.rul().table()["grade"].tolist() == last.tolist()
    assert set(bd.work_list(fit, horizon=2)["grade"]) == set(last)
    assert 'Threshold: "poor" or worse' in fit.describe()


@pytest.mark.parametrize(("names", "threshold"), [([9, 8, 7, 6, 5], 6), ([1, 2, 4, 8, 9], 8), ([9, 8, 6, 3, 1], 3)])
def test_the_names_of_the_grades_do_not_matter(fit, names, threshold):
    other = bd.fit(inspected(names), "wiener", threshold, grades=names, noise=True, **QUICK)
    table, expected = other.forecast(3), fit.forecast(3)
    assert table[[f"p_{name}" for name in names]].to_numpy() == pytest.approx(expected[CHANCES].to_numpy(), abs=0.03)
    assert table[["lower", "median", "upper"]].isin(names).all(axis=None)
    assert (table["lower"] <= table["upper"]).all()


def test_later_data_and_a_saved_fit_have_the_same_grades(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded, later = bd.load(tmp_path / "fit.nc"), pd.DataFrame({"unit": [0], "age": [9], "state": ["Failed"]})
    assert loaded.update(later).fleet.select([0]).value[-1] == 4
    assert loaded.forecast(1, fleet=later)["median"].item() == "failed"
    assert list(loaded.forecast(1, fleet=later.iloc[:0]))[-5:] == CHANCES
    with pytest.raises(bd.DataError, match="but the fit has"):
        loaded.rul(bd.read_fleet(later, grades=["good", "failed"]))
    with pytest.raises(bd.DataError, match="none of the grades"):
        loaded.rul(bd.read_fleet(later.assign(state=2)))


def test_the_chances_are_those_of_simulated_readings(fit):
    table = fit.forecast(3).set_index("unit")
    assert table[CHANCES].sum(axis=1).to_numpy() == pytest.approx(1)
    for unit in ("0", "1", "2"):
        counts = np.bincount(fit.paths([11], unit, draws=8000, seed=1).to_numpy().astype(int).ravel(), minlength=5)
        assert table.loc[unit, CHANCES].to_numpy(float) == pytest.approx(counts / 8000, abs=0.035)
        assert table.loc[unit, "median"] == WORDS[np.argmax(counts.cumsum() >= 4000)]


def test_the_chances_are_calibrated():
    # With a smaller error, rounding is most of it, and a model that takes that for independent errors is too unsure.
    fit = bd.fit(inspected(units=100, error=0.4), "wiener", "failed", grades=WORDS, noise=True, **QUICK)
    table = inspected(units=600, years=9, seed=1, error=0.4)
    chances = fit.forecast(3, fleet=table[table["age"] <= 6])[CHANCES].to_numpy()
    came = table.loc[table["age"] == 9, "state"].to_numpy()[:, None] == np.array(WORDS)
    assert chances.mean(axis=0) == pytest.approx(came.mean(axis=0), abs=0.07)
    for low, high in ((0, 0.1), (0.1, 0.4), (0.4, 1)):
        within = (low <= chances) & (chances < high)
        assert came[within].mean() == pytest.approx(chances[within].mean(), abs=0.06)


@pytest.mark.parametrize("is_declared", [True, False])
def test_the_chance_of_a_failed_grade_is_the_risk_of_failure(is_declared):
    names = [9, 8, 7, 6, 5]
    table = inspected(names).assign(state=lambda rows: rows.groupby("unit")["state"].cummin())
    fit = bd.fit(table, "wiener", 6, grades=names if is_declared else None, **QUICK)
    risks, chances = fit.rul().table(horizon=6), fit.forecast(6)
    running = risks["status"] == "running"
    worse = chances.filter(regex="p_[56]").sum(axis=1)[running]
    # A path may cross and come back, so the risk is a little the greater.
    assert (risks["p_fail"][running] - worse).between(-0.02, 0.15).all()


def test_coarse_readings_get_chances_and_fine_ones_do_not():
    table = inspected([0.5, 1.0, 1.5, 2.0, 2.5], years=5)
    coarse = bd.fit(table, "wiener", 3, **QUICK).forecast(1)
    assert list(coarse)[5:] == ["p_0.5", "p_1", "p_1.5", "p_2", "p_2.5", "p_3"]
    assert coarse.iloc[:, 5:].sum(axis=1).to_numpy() == pytest.approx(1)
    assert list(bd.fit(table, "wiener", 30, **QUICK).forecast(1))[5:] == []


@pytest.mark.slow
@pytest.mark.parametrize("model", ["auto", "gamma", "ig", "ou", "path", "own-clock", "wandering", "empirical"])
def test_every_model_gives_chances(model):
    table = inspected(units=25)
    ranks = table["state"].map(WORDS.index).groupby(table["unit"]).cummax()
    method = {} if model in ("auto", "empirical") else {"method": "smc"}
    fit = bd.fit(table.assign(state=np.array(WORDS)[ranks]), model, "failed", grades=WORDS, seed=1, draws=50, **method)
    assert fit.forecast(2)[CHANCES].sum(axis=1).to_numpy() == pytest.approx(1)


def test_plots_show_the_words(fit):
    for plot in (bd.plot_paths, bd.plot_forecast):
        ax = plot(fit, ax=Figure().add_subplot())
        assert [label.get_text() for label in ax.get_yticklabels()] == WORDS
        assert "poor or worse" in ax.get_legend_handles_labels()[1]


@pytest.mark.slow
def test_the_command_line_and_the_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inspected().to_csv("decks.csv", index=False)
    options = ["--grades", ",".join(WORDS), "--threshold", "Poor", "--model", "wiener", "--method", "smc"]
    assert CliRunner().invoke(app, ["fit", "decks.csv", *options, "-o", "fit.nc"]).exit_code == 0
    said = CliRunner().invoke(app, ["forecast", "fit.nc", "--ahead", "2", "--data", "decks.csv", "--format", "csv"])
    table = pd.read_csv(io.StringIO(said.stdout))
    assert table[CHANCES].sum(axis=1).to_numpy() == pytest.approx(1)
    assert set(table["median"]) <= set(WORDS)
    page = bd.write_report(bd.load("fit.nc"), "report.html").read_text("utf-8")
    assert "is “poor” or worse" in page
    assert ">fair</td>" in page
