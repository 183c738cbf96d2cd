"""Seasons, steps and rough periods that a fleet shares, and covariates that shift the reading."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from typer.testing import CliRunner

import bayesdeg as bd
from bayesdeg.cli import app
from bayesdeg.data.time_units import YEAR
from bayesdeg.models import BoundModel, as_model
from bayesdeg.models.calendar import seasons
from bayesdeg.models.calendar.patterns import OFFSET, STEP, Calendar, Pattern
from benchmarks import misspecified
from benchmarks.field import shared
from benchmarks.fleets import FAMILIES, as_fleet, simulate

EPOCH = np.datetime64("1970-01-01", "s")
IDLE = replace(seasons._slack(300.0, 450.0, YEAR), name="idle", estimate=0.5, error=1.0, limits=(0.0, 0.99))
SWING = replace(seasons.waves(YEAR, on_rate=False)[0], name="swing", error=1.0)
JUMP = Pattern("jump", STEP, False, (200.0, 201.0), (0.0, 1.0), 0.0, 1.0, rise=1.0)
GAUGE = Pattern("gauge", OFFSET, False, (380.0, 390.0, 410.0, 420.0), (0.0, 1.0, 1.0, 0.0), 0.0, 1.0)


def dated(fleet, births):
    return replace(fleet, origin=EPOCH + (86400 * np.asarray(births) + np.zeros(fleet.n_units)).astype("m8[s]"))


def with_patterns(fleet, model, threshold, patterns, **values):
    """A fit whose one draw has these values."""
    bound = BoundModel.of(fleet, model, threshold)
    days = bound.frame.calendar.place(fleet)[2] + (fleet.origin - EPOCH)[fleet.owner].astype(float) / 86400
    calendar = Calendar(tuple(patterns), True, days.min(), days.max())
    bound = replace(bound, frame=replace(bound.frame, calendar=calendar))
    values = {name: np.full((1, 1), float(value)) for name, value in values.items()}
    return bd.Fit.of(bound, fleet, bd.inference.Draws("smc", values, info={"units": fleet.n_units, "seed": 0}))


def found(case, **options):
    fleet = bd.read_fleet(case.table, **case.reading)
    model = as_model("wandering", season=fleet.has_dates, shared_steps=True, **case.fitting | options)
    return BoundModel.of(fleet, model, case.threshold).frame.calendar


def days_of_use(days, depth):
    """By counting the days one by one."""
    grid = np.arange(0, 9000, 0.05)
    rate = np.where((grid - 300) % YEAR < 150, 1 - depth, 1 + depth * 150 / (YEAR - 150))
    return np.interp(days, grid, np.cumsum(rate) * 0.05)


def test_the_likelihood_is_that_of_the_steps_less_what_is_shared():
    rng, times, births = np.random.default_rng(0), 40.0 * np.arange(13), np.array([[0.0], [120.0], [260.0]])
    values = np.hstack([np.zeros((3, 1)), rng.normal(0.5, 0.3, (3, 12)).cumsum(axis=1)])
    fleet = dated(bd.Fleet.from_arrays(np.repeat([0, 1, 2], 13), np.tile(times, 3), values.ravel()), births[:, 0])
    weights = {"idle": 0.8, "swing": 0.3, "jump": 0.7, "gauge": -0.4}
    model = bd.WienerModel(random_effects=False)
    fit = with_patterns(fleet, model, 20, [IDLE, SWING, JUMP, GAUGE], drift=0.012, sigma=0.05, **weights)
    days = births + times
    shift = 0.3 * np.cos(2 * np.pi * days / YEAR) + 0.7 * (days > 200.5) - 0.4 * GAUGE.at(days)
    used = np.diff(days_of_use(days, 0.8))
    exact = stats.norm(0.012 * used, 0.05 * np.sqrt(used)).logpdf(np.diff(values - shift)).sum(axis=1)
    np.testing.assert_allclose(
        fit.bound.log_likelihood(fit.forecaster.theta, fit.bound.panel(fleet))[0], exact, rtol=0.01
    )


def one_unit(last_day, level):
    return dated(bd.Fleet.from_arrays([0, 0, 1, 1], [0, last_day] * 2, [0, level, 0, level * 1.1]), 0)


@pytest.mark.parametrize("last_day", [250.0, 320.0, 500.0])
def test_a_life_under_idle_winters_is_that_of_the_days_of_use(last_day):
    model = bd.GammaModel(random_effects=False)
    fit = with_patterns(one_unit(last_day, 3.0), model, 5, [IDLE], shape=0.5, rate=50.0, idle=0.95)
    lives = np.arange(0, 900.0)
    use = days_of_use(last_day + lives, 0.95) - days_of_use(last_day, 0.95)
    exact = np.interp([0.1, 0.5, 0.9], stats.gamma(0.5 * use + 1e-9, scale=1 / 50).sf(2.0), lives)
    np.testing.assert_allclose(fit.rul().ppf([0.1, 0.5, 0.9])[0], exact, rtol=0.03)
    assert fit.forecast(200)["median"][0] == pytest.approx(3 + 0.01 * np.interp(200, lives, use), abs=0.02)


def test_a_life_under_a_season_in_the_reading_ends_at_the_first_crossing():
    model, rng, days = bd.WienerModel(random_effects=False), np.random.default_rng(0), np.arange(500.0, 3500)
    fit = with_patterns(one_unit(500.0, 1.0), model, 5, [SWING], drift=0.003, sigma=0.004, swing=0.8)
    level = 1.0 + rng.normal(0.003, 0.004, (3000, len(days))).cumsum(axis=1)
    readings = level + 0.8 * (np.cos(2 * np.pi * days / YEAR) - np.cos(2 * np.pi * 500 / YEAR))
    exact = np.quantile(np.argmax(readings >= 5, axis=1), [0.1, 0.5, 0.9])
    np.testing.assert_allclose(fit.rul().ppf([0.1, 0.5, 0.9])[0], exact, rtol=0.03)
    np.testing.assert_allclose(
        np.median(fit.paths([600, 800], unit="0"), axis=0), np.median(readings[:, [100, 300]], 0), atol=0.02
    )


def test_a_unit_that_missed_the_last_survey_has_taken_its_step():
    fleet = dated(bd.Fleet.from_arrays([0, 0, 1, 1], [0, 150, 0, 250], [0, 1.5, 0, 4.5]), 0)
    model, once = bd.WienerModel(random_effects=False), replace(JUMP, rise=0.0)
    fit = with_patterns(fleet, model, 10, [once], drift=0.01, sigma=0.001, jump=2.0)
    np.testing.assert_allclose(fit.rul().ppf(0.5), [650, 550], rtol=0.01)
    assert fit.lifetime().ppf(0.5) == pytest.approx(1000, rel=0.01)  # a new unit comes after the step


def test_further_steps_come_at_the_rate_seen_and_hit_all_units_together():
    fleet = dated(bd.Fleet.from_arrays(np.repeat(np.arange(20), 2), [0, 1000] * 20, [0, 6.0] * 20), 0)
    fit = with_patterns(fleet, bd.WienerModel(random_effects=False), 7, [JUMP], drift=0.001, sigma=1e-4, jump=5.0)
    chance = 1 - (1000 / 1500) ** 0.3  # of an event within 500 days, under a gamma distribution of their rate
    assert fit.rul().cdf(500.0)[0] == pytest.approx(chance, abs=0.01)
    pmf = bd.failure_count(fit, 500).pmf
    np.testing.assert_allclose(pmf[[0, 20]], [1 - chance, chance], atol=0.02)


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        (shared.idle_winter, ["season_in_rate_1"]),
        (shared.summer_wear, ["season_in_rate_1", "season_in_rate_2"]),
        (shared.seasonal_reading, ["season_in_reading_1", "season_in_reading_2"]),
        (shared.firmware_step, ["shared_step_1"]),
        (shared.real_upset, ["shared_step_1"]),
        (shared.rough_period, ["shared_period_1"]),
        (shared.offset_survey, ["shared_offset_1"]),
    ],
)
def test_each_kind_is_found_and_its_untroubled_twin_has_none(kind, names):
    case = kind(np.random.default_rng(1))
    assert [pattern.name for pattern in found(case).patterns] == names
    assert not found(case.untroubled).patterns


@settings(max_examples=5)
@given(seed=st.integers(0, 99), factor=st.sampled_from([-1e3, 0.01]))
def test_what_is_found_does_not_depend_on_units_or_order(seed, factor):
    case = shared.firmware_step(np.random.default_rng(seed))
    table = case.table.assign(value=case.table["value"] * factor).sample(frac=1, random_state=seed)
    plain, other = found(case).patterns, found(replace(case, table=table, threshold=case.threshold * factor)).patterns
    assert [pattern.days for pattern in other] == [pattern.days for pattern in plain]
    np.testing.assert_allclose([p.estimate for p in other], [p.estimate * factor for p in plain], rtol=1e-6)


@pytest.mark.parametrize("years", [1.6, 1.97])
@pytest.mark.parametrize("begins", [20, 110, 210, 300])
def test_idle_winters_are_found_in_a_record_of_under_two_years(years, begins):
    plan = shared.Plan(10, years * YEAR, 30, 3 * YEAR, 8, 3, 0.05)
    case = shared.fleet_case(np.random.default_rng(0), plan, lambda days: ((days - begins) % YEAR > 150) * 1.7)
    calendar = found(replace(case, table=case.table.round({"value": 1})))
    assert not calendar.is_undecided
    assert calendar.patterns[0].estimate > 0.85


def test_clean_fleets_seldom_show_anything():
    makers = [maker for maker in misspecified.MAKERS if maker is not misspecified.seasonal]
    makers += [lambda rng, family=family: (simulate(family, rng, noise=0.2), 20) for family in FAMILIES]
    shown = []
    for seed, maker in enumerate(makers * 4):
        fleet, threshold = maker(rng := np.random.default_rng(seed))
        fleet = replace(fleet, time=fleet.time / fleet.time.max() * YEAR * rng.uniform(2.2, 5))
        fleet = dated(fleet, rng.uniform(0, 400 * (seed % 2), fleet.n_units))
        model = as_model("wandering", season=True, shared_steps=True)
        shown.append(bool(BoundModel.of(fleet, model, threshold).frame.calendar.patterns))
    assert np.mean(shown) <= 0.05


def test_a_knee_that_all_units_reach_together_is_no_step():
    rng, years = np.random.default_rng(0), np.arange(11.0)
    for knee in (6, 9):
        values = rng.lognormal(0, 0.25, (12, 1)) * (years + 4 * np.maximum(years - knee, 0)) + rng.normal(
            0, 0.1, (12, 11)
        )
        fleet = bd.Fleet.from_arrays(np.repeat(np.arange(12), 11), np.tile(years, 12), values.ravel())
        assert not BoundModel.of(fleet, bd.WienerModel(shared_steps=True), 60).frame.calendar.patterns


def test_a_stress_that_all_units_share_is_no_rough_period():
    case = shared.rough_period(np.random.default_rng(1))
    period = found(case).patterns[0]
    days = (case.table["date"] - pd.Timestamp(0)).dt.days
    inside = np.diff(period.at(np.array([days - 60, days])), axis=0)[0] / 60
    case = replace(case, table=case.table.assign(load=1 + 3 * inside))
    assert not found(case, covariates={"load": "power"}).patterns


def test_a_short_record_says_so_and_widens(quick):
    case = shared.cold_voltage(np.random.default_rng(0)).untroubled
    table = case.table[case.table["date"] < case.table["date"].min() + pd.Timedelta(days=100)]
    table = table.assign(value=3 + (table["value"] - 3) * 4)
    allowed, without = (quick(table, "wiener", 2.0, noise=True, season=season) for season in (True, False))
    assert any("too few to tell a yearly season" in note for note in allowed.notes)
    widths = [
        np.diff(np.log(fit.lifetime().percentiles([50]).iloc[0][["lower", "upper"]]))[0] for fit in (allowed, without)
    ]
    assert widths[0] > 1.3 * widths[1]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdeg.errors.SelfCheckWarning")
def test_a_swing_in_a_short_record_is_not_confidently_taken_for_a_bend():
    case = shared.cold_voltage_unnamed(np.random.default_rng(5))
    table = case.fit().rul(draws=256).table().set_index("unit")
    assert ((table["rul_lower"] < case.truth) & (case.truth < table["rul_upper"])).mean() >= 0.8


def test_a_covariate_of_the_reading_is_estimated_and_can_be_stated(quick):
    case = shared.cold_voltage(np.random.default_rng(0))
    fit = quick(bd.read_fleet(case.table, **case.reading), "wiener", 2.6, noise=True, **case.fitting)
    assert fit.summary().loc["celsius_effect", "median"] == pytest.approx(0.005, rel=0.05)
    mean, drift = case.table["celsius"].mean(), fit.summary().loc["drift", "median"]
    usual, cold = (fit.lifetime(at=at).ppf(0.5) for at in ({"celsius": mean}, {"celsius": mean - 20}))
    assert cold - usual == pytest.approx(0.1 / drift, rel=0.1)
    warm, cold = (fit.forecast(0, at={"celsius": celsius})["median"] for celsius in (20, 0))
    np.testing.assert_allclose(warm - cold, 0.1, rtol=0.07)
    assert abs(bd.residuals(fit)["residual"].std() - 1) < 0.15


def test_a_covariate_that_follows_the_year_goes_on_doing_so(quick, tmp_path):
    case = shared.cold_voltage(np.random.default_rng(0))
    fit = quick(bd.read_fleet(case.table, **case.reading), "wiener", 2.6, noise=True, **case.fitting)
    fit.save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    assert replace(case, untroubled=None).score(fit)["covered"] >= 0.8
    usual, steady = (np.abs(fit.rul(at=at).ppf(0.5) - case.truth).median() for at in (None, {"celsius": 12}))
    assert usual < steady / 2
    first = case.table.query("unit == 'u0'")
    swing = [fit.forecast({"u0": str(day + pd.Timedelta(days=365))})["median"][0] for day in first["date"][::4]]
    assert np.corrcoef(swing, first["value"][::4])[0, 1] > 0.9


def test_a_covariate_that_only_drifts_has_no_cycle(quick):
    table = shared.cold_voltage(np.random.default_rng(0)).untroubled.table
    table = table.assign(celsius=table.groupby("unit").cumcount() + np.random.default_rng(0).normal(0, 2, len(table)))
    fit = quick(bd.read_fleet(table, value="value"), "wiener", 2.6, noise=True, covariates={"celsius": "reading"})
    assert not fit.frame.calendar.cycles


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("gamma", {"covariates": {"celsius": "reading"}}, "noise=True"),
        ("own-clock", {"covariates": {"celsius": "reading"}}, "wandering model"),
        ("destructive", {"season": 365.25}, "no season"),
        ("wiener", {"season": -1}, "Give a period"),
        ("gamma", {"season": 7, "method": "gmm"}, "does not take season"),
        ("wiener", {"season": True}, "needs dates"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(model, options, words):
    with pytest.raises(bd.ModelError, match=words):
        bd.fit(simulate("gamma"), model, 20, **options)


@pytest.mark.filterwarnings("ignore::bayesdeg.errors.SelfCheckWarning")
def test_a_model_that_takes_no_shift_says_what_it_leaves_out(quick):
    fleet = simulate("gamma", readings=16, irregular=False)
    fit = quick(replace(fleet, value=fleet.value + 3 * (fleet.time > 4.2)), "gamma", 30, shared_steps=True, draws=25)
    assert any("cannot take that. Use noise=True" in note for note in fit.notes)


def test_later_readings_need_their_dates():
    fit = with_patterns(
        one_unit(250.0, 3.0), bd.GammaModel(random_effects=False), 5, [IDLE], shape=1, rate=99, idle=0.5
    )
    with pytest.raises(bd.DataError, match="dates"):
        fit.rul(replace(fit.fleet, origin=None))


def troubled(seed=0):
    """Idle winters and a step, in two sites, under two loads."""
    rng = np.random.default_rng(seed)
    plan = shared.Plan(10, 3 * YEAR, 45, 6 * YEAR, 20, 10, 0.04, entry=200)
    case = shared.fleet_case(rng, plan, lambda days: (days % YEAR > 150) * 1.7, lambda days: -1.0 * (days > 650))
    number = case.table["unit"].str[1:].astype(int)
    return replace(case, table=case.table.assign(site=number % 2, load=1 + number % 3, limit=10.0))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdeg.errors.BayesdegWarning")
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("wiener", {"groups": "site", "covariates": {"load": "power"}}),
        ("wiener", {"noise": True, "transform": "log", "method": "mle"}),
        ("wiener", {"noise": True, "transform": "box-cox"}),
        ("wiener", {"noise": True, "threshold": (10, 40)}),
        ("gamma", {"noise": True, "threshold": "limit"}),
        ("ig", {"noise": True, "time_scale": "power"}),
        ("ou", {"noise": True}),
        ("path", {}),
        ("wandering", {}),
    ],
)
def test_every_model_takes_a_season_and_a_step(model, options):
    case = troubled()
    options = {"threshold": 10, "method": "smc", "draws": 100, "season": True, "shared_steps": True} | options
    fit = bd.fit(bd.read_fleet(case.table, value="value"), model, seed=1, **options)
    step = fit.summary().loc["shared_step_1"].iloc[0]
    assert step == pytest.approx(-1 / 16.5 if "transform" in options else -1, rel=0.15)
    assert fit.summary().loc["season_in_rate_1"].iloc[0] > 0.8
    if "transform" not in options:
        assert case.score(fit)["ratio"] == pytest.approx(1, abs=0.2)
    assert np.isfinite(fit.forecast(100)["median"]).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdeg.errors.BayesdegWarning")
def test_nuts_and_the_pymc_model_have_the_terms():
    fleet, options = bd.read_fleet(troubled().table, value="value"), {"season": True, "shared_steps": True, "seed": 1}
    nuts, smc = (
        bd.fit(fleet, "wiener", 10, noise=True, method=method, draws=300, **options) for method in ("nuts", "smc")
    )
    gaps = (nuts.summary()["mean"] - smc.summary()["mean"]) / smc.summary()["sd"]
    assert gaps.abs().max() < 0.4
    assert {"season_in_rate_1", "shared_step_1"} <= set(nuts.pymc_model.named_vars)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdeg.errors.BayesdegWarning")
def test_the_default_carries_them_through_every_verb(tmp_path):
    case = troubled()
    table = case.table.assign(value=case.table["value"].astype(object).mask(case.table["value"] > 19.8, ">19.8"))
    is_late = table["date"] == table["date"].max()
    bd.fit(bd.read_fleet(table[~is_late], value="value"), threshold=10, seed=1).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc").update(table[is_late])
    assert case.score(fit)["ratio"] == pytest.approx(0.9, abs=0.2)
    assert fit.summary().index.get_level_values(-1).str.contains("shared_step_1").any()
    page = bd.write_report(fit, tmp_path / "report.html").read_text("utf-8")
    assert "yearly season" in page
    assert "in one step" in page
    assert len(bd.work_list(fit, 2000))
    assert 0 < bd.failure_count(fit, 900).mean < 10
    costs = {"inspection_cost": 1, "preventive_cost": 50, "corrective_cost": 500, "downtime_cost": 1}
    assert np.isfinite(bd.compare_policies(fit, **costs, cycles=4096).table["value"]).all()
    assert bd.percentile_sd(fit, units=8, readings=10, spacing=60) > 0
    with pytest.raises(bd.UnsupportedError, match="inverse problem takes no season"):
        bd.failure_level(fit, stats.weibull_min(3, scale=2000))


@pytest.mark.slow
def test_a_usage_meter_has_its_steps_by_date(quick):
    case = shared.firmware_step(np.random.default_rng(1))
    days = (case.table["date"] - case.table.groupby("unit")["date"].transform("min")).dt.days
    table = case.table.assign(hours=days * (5 + case.table["unit"].str[1:].astype(int)))
    fit = quick(bd.read_fleet(table, time="hours", value="value"), "wiener", 56, noise=True, shared_steps=True)
    assert fit.summary().loc["shared_step_1", "median"] == pytest.approx(-4, rel=0.05)


@pytest.mark.slow
def test_the_command_line_has_the_options(tmp_path):
    troubled().table.iloc[:, :3].to_csv(path := tmp_path / "tyres.csv", index=False)
    words = [
        "fit",
        str(path),
        "--threshold",
        "10",
        "--model",
        "wandering",
        "--method",
        "smc",
        "-o",
        str(tmp_path / "f.nc"),
    ]
    result = CliRunner().invoke(app, [*words, "--season", "365.25", "--shared-steps", "--draws", "50"])
    assert "shared_step_1" in result.output
    assert "season_in_rate_1" in result.output
    assert CliRunner().invoke(app, [*words, "--season", "7", "--no-season"]).exit_code != 0


def test_the_own_clock_s_density_of_failure_adds_up_in_a_slack_season():
    """Between two ages, it must add up to what the chance of survival loses."""
    ages, count = np.r_[np.arange(332.5, 420, 5), 330, 420], 20
    fleet = dated(as_fleet(20.0 * np.arange(3), np.tile([0, 0.5, 1.1], (count, 1))), 0)
    fleet = replace(fleet, end_time=ages, failed=np.arange(count) < count - 2)
    values = {"life": 330, "life_spread": 0.3, "sigma": 0.3, "noise": 0.3, "tilt_spread": 0.1, "idle": 0.8}
    values |= dict.fromkeys(["run_in", "tilt_coupling", *(f"bend_{k}" for k in range(1, 8))], 0.0)
    fit = with_patterns(fleet, bd.OwnClockModel(), 10, [IDLE], **values)
    *densities, before, after = np.exp(fit.bound.log_likelihood(fit.forecaster.theta, fit.bound.panel(fleet))[0])
    assert 5 * sum(densities) == pytest.approx(before - after, rel=0.02)
