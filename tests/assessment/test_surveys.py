"""One day for all units, what changed at the next survey, and whether the last one was right."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from benchmarks import renewals as made

DAY = "2027-01-01"


def survey(paths, years):
    unit, year = np.indices((len(paths), years + 1)).reshape(2, -1)
    return pd.DataFrame({"unit": unit, "time": year, "value": paths[unit, year * made.STEPS]})


@pytest.fixture(scope="module")
def paths():
    return made.wear(np.random.default_rng(0), 80, 12)


@pytest.fixture(scope="module")
def fit(paths, quick):
    return quick(survey(paths, 5), "gamma", made.LIMIT)


@pytest.fixture(scope="module")
def dated(paths, quick):
    """Half of the units were last read a year before the others."""
    table = survey(paths[:12], 5)
    dates = pd.to_datetime((2020 + table["unit"] % 2 + table["time"]).astype(str) + "-07-01")
    return quick(table.assign(time=dates), "gamma", made.LIMIT)


def test_lives_count_from_one_day(dated):
    since = dated.fleet.ages_on(np.datetime64(DAY)) - dated.rul().time
    later, known = dated.rul(as_of=DAY), dated.rul(survived=dict(zip(dated.fleet.units, since, strict=True)))
    table, plain = later.table(horizon="2029-01-01"), known.table()
    for name in ("rul_lower", "rul_median", "rul_mean"):
        assert table[name].to_numpy() == pytest.approx(plain[name] - since)
    assert (table["date_median"] - plain["date_median"]).abs().max() <= pd.Timedelta(1, "s")
    free = dated.rul().sf_at(since[:, None] + [0, 731])
    assert table["p_fail"].to_numpy() == pytest.approx(1 - free[:, 1] / free[:, 0], abs=0.01)
    assert later["3"].cdf(731) == pytest.approx(table["p_fail"][3], abs=0.01)


def test_work_lists_counts_and_plans_share_that_day(dated):
    chances = dated.rul(as_of=DAY).probability_within(731)
    work = bd.work_list(dated, "2029-01-01", as_of=DAY).set_index("unit")
    assert work["p_fail"][chances.index].to_numpy() == pytest.approx(chances.to_numpy())
    waits = (work["inspect_date"] - pd.Timestamp(DAY)) / pd.Timedelta(1, "D")
    assert waits.to_numpy() == pytest.approx(work["inspect_within"].to_numpy(), abs=1e-3)
    count, plan = bd.failure_count(dated, "2029-01-01", as_of=2027), bd.renewal_plan(dated, "year", 2, as_of=DAY)
    assert [count.mean, plan.total["failures"]] == pytest.approx([chances.sum()] * 2, rel=0.05)
    assert "by 2029-01-01" in count.describe()
    assert plan.table()["end"].dt.year.tolist() == [2028, 2029]


def test_without_dates_it_is_a_time_on_the_fleets_scale(fit):
    running = ~fit.rul().failed
    assert fit.rul(as_of=5.1).ppf(0.5)[running] == pytest.approx(fit.rul(survived=0.1).ppf(0.5)[running] - 0.1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"as_of": "2026-01-01"}, "later reading"),
        ({"as_of": "soon"}, "no date"),
        ({"as_of": DAY, "survived": 1}, "one"),
    ],
)
def test_a_day_that_cannot_be_is_refused(dated, arguments, words):
    with pytest.raises(bd.ModelError, match=words):
        dated.rul(**arguments)


@pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
def test_changes_name_failures_and_surprises_first(fit, paths):
    later, calm = survey(paths, 6), np.argsort(paths[:, 5 * made.STEPS])[:2]
    later.loc[(later["unit"] == calm[0]) & (later["time"] == 6), "value"] += 4
    after = fit.update(later)
    table = bd.changes(fit, after).set_index("unit")
    failed = after.rul().units[after.rul().failed & ~fit.rul().failed]
    assert len(failed)
    assert set(table.index[: len(failed)]) == set(failed)
    assert table.loc[str(calm[0]), "change"] == "worse than forecast"
    assert "went from" in table.loc[str(calm[0]), "detail"]
    assert table["change"].str.endswith("forecast").sum() <= 3
    assert table["change"].iloc[-1] == "wears as thought"
    assert bd.changes(fit, fit).empty
    with pytest.raises(bd.ModelError, match="earlier fit first"):
        bd.changes(after, fit)


def faster(paths, factor):
    now = paths[:, [5 * made.STEPS]]
    return np.minimum(paths, now) + factor * np.maximum(paths - now, 0)


@pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
def test_a_fleet_that_speeds_up_is_noticed(fit, paths):
    row = bd.changes(fit, fit.update(survey(faster(paths, 1.8), 6))).set_index("unit").loc["(fleet)"]
    assert row["change"] == "wears faster"
    assert "sooner than predicted" in bd.track_record(fit, survey(faster(paths, 1.8), 8)).describe()


def test_a_right_model_has_a_good_track_record_though_most_units_still_run(fit, paths):
    record = bd.track_record(fit, survey(paths, 9).query("time > 5"))
    readings, lives = record.summary().to_dict("records")
    running = paths[:, 5 * made.STEPS] < made.LIMIT
    assert lives["cut"] == "all"
    assert lives["cases"] + lives["censored"] == running.sum()
    assert lives["cases"] == (paths[running, 9 * made.STEPS] >= made.LIMIT).sum() < lives["censored"]
    assert lives["expected_failures"] == pytest.approx(lives["cases"], rel=0.3)
    assert [lives["coverage"], readings["coverage"]] == pytest.approx([0.9, 0.9], abs=0.07)
    with pytest.raises(bd.DataError, match="nothing new"):
        bd.track_record(fit, survey(paths, 5))


def test_a_repair_ends_what_is_known_of_a_life(paths, quick):
    table = survey(paths[:20], 12).assign(fixes=0)
    mended = (table["unit"] == 0) & (table["time"] >= 7)
    table.loc[mended, ["fixes", "value"]] = np.column_stack([np.ones(6), 2 + 2 * np.arange(6)])
    fit = quick(bd.read_fleet(table.query("time <= 5"), repairs="fixes"), "gamma", made.LIMIT)
    case = bd.track_record(fit, table).cases.set_index("unit").loc["0"]
    assert case["censored"]
    assert case["rul"] == 1


def test_an_update_does_not_repeat_old_notes(paths):
    table = survey(paths[:20], 7)
    table.loc[(table["unit"] == 3) & (table["time"] == 2), "value"] *= 100
    with pytest.warns(bd.SuspectNote, match='"3"'):
        fit = bd.fit(table.query("time < 5"), "gamma", 30, method="smc", draws=250, seed=1)
    table.loc[(table["unit"] == 9) & (table["time"] == 5), "value"] *= 100
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit.update(table)
    notes = " ".join(str(note.message) for note in caught)
    assert '"9"' in notes
    assert '"3"' not in notes


def test_forecasts_keep_to_a_stated_range(quick, tmp_path):
    table = survey(made.wear(np.random.default_rng(1), 10, 5), 5).assign(value=lambda own: 100 - own["value"])
    quick(table, "wiener", 60, value_range=(0, 100)).save(tmp_path / "fit.nc")
    fit, free = bd.load(tmp_path / "fit.nc"), quick(table, "wiener", 60)
    assert free.forecast(200)["lower"].max() < 0 == fit.forecast(200)["lower"].max()
    assert free.paths([0.1], seed=0).max() > 100 == fit.paths([0.1], seed=0).max()
    with pytest.raises(bd.DataError, match="outside value_range"):
        quick(table, "wiener", 60, value_range=(None, 99))


def test_a_fit_keeps_its_identity_until_it_changes(fit, paths, tmp_path):
    fit.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").identity == fit.identity != fit.update(survey(paths[:1], 6)).identity


def test_between_two_limits_a_reading_is_worse_if_it_nears_its_own(quick):
    rng, times = np.random.default_rng(0), np.arange(7.0)
    values = np.outer([0.5, 0.6, 0.4, 0.7, 0.5, -0.5], times) + rng.normal(0, 0.05, (6, 7)).cumsum(axis=1) * (times > 0)
    values[-1, -1] -= 0.6
    before = quick(survey(np.repeat(values, made.STEPS, axis=1), 5), "wiener", (-10, 10), suspects="keep")
    found = bd.changes(before, before.update(survey(np.repeat(values, made.STEPS, axis=1), 6))).set_index("unit")
    assert found.loc["5", "change"] == "worse than forecast"


def test_a_track_record_counts_real_time_where_ages_are_estimated(quick):
    rng, (unit, time) = np.random.default_rng(0), np.indices((12, 9))
    value = rng.uniform(2, 5, (12, 1)) + rng.gamma(4, 0.05, (12, 9)).cumsum(axis=1)
    table = pd.DataFrame({"unit": unit.ravel(), "time": time.ravel(), "value": value.ravel()})
    fit = quick(table[table["time"] <= 4], "gamma", 20, start=0)
    assert fit.preparation.ages is not None
    assert bd.track_record(fit, table).cases["rul"].tolist() == pytest.approx([4] * 12)


def test_one_unit_alone_warns_of_an_unlikely_survival(fit):
    unit = fit.rul().table().query("status == 'running'")["unit"].iloc[0]
    with pytest.warns(bd.BayesdegWarning, match="chance of running as long"):
        fit.rul(survived={unit: 500})[unit]
