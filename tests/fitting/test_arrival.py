"""Survivors only, unknown ages, and repairs that go on."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayesdeg as bd
from benchmarks.field import arrival
from benchmarks.fleets import simulate


def test_a_survivors_likelihood_is_divided_by_its_chance_of_lasting_until_its_first_reading():
    fleet = bd.Fleet.from_arrays([0, 0, 1, 1], [8, 9, 0, 1], [7.0, 8.1, 0, 1.2])
    parameters = {"shape": 2.0, "rate": 2.0}
    plain, survived = (
        bd.log_likelihood(
            fleet, bd.GammaModel(random_effects=False, start=0, survivors_only=only), parameters, threshold=9
        )
        for only in (False, True)
    )
    np.testing.assert_allclose(np.exp(plain - survived), [stats.gamma(16, scale=0.5).cdf(9), 1], atol=0.004)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "options"), [("wiener", {"noise": True}), ("path", {}), ("gamma", {"start": 0})])
def test_a_large_fleet_of_survivors_gives_the_whole_fleets_b10(model, options):
    case = arrival.survivors(np.random.default_rng(0), units=500)
    options = options | {"rate_distribution": "lognormal", "noise": True, "method": "mle", "draws": 20}
    ratios = [case.score(case.fit(model=model, survivors_only=only, **options))["ratio"] for only in (True, False)]
    assert ratios[0] == pytest.approx(1, abs=0.12)
    assert ratios[1] > 1.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdeg.errors.ConvergenceWarning")
def test_survivors_go_with_groups_stress_and_nuts():
    case = arrival.survivors(np.random.default_rng(0), units=20)
    number = case.table["unit"].str[1:].astype(int)
    case = replace(case, table=case.table.assign(site=number % 2, load=1 + number % 3), reading={"value": "value"})
    options = {"model": "path", "groups": "site", "covariates": {"load": "power"}, "start": 0, "draws": 250}
    nuts, smc = (case.fit(method=method, **options).summary() for method in ("nuts", "smc"))
    assert ((nuts["median"] - smc["median"]) / smc["sd"]).abs().max() < 0.5


@pytest.mark.parametrize(
    ("model", "option", "words"),
    [
        ("gamma", "survivors_only", "start="),
        ("wandering", "survivors_only", "cannot allow"),
        ("gamma", "repairs_go_on", "noise=True"),
        ("wiener", "repairs_go_on", "repairs="),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(model, option, words):
    with pytest.raises(bd.BayesdegError, match=words):
        bd.fit(arrival.survivors(np.random.default_rng(0)).table, model, 5, **{option: True})


@pytest.mark.parametrize(
    ("kind", "option"),
    [
        (arrival.survivors, "survivors_only=True"),
        (arrival.unknown_age, "start="),
        (arrival.sawtooth, "repairs_go_on=True"),
    ],
)
def test_without_its_option_a_note_names_it(kind, option):
    fit = replace(kind(np.random.default_rng(0)), fitting={}).fit(model="wiener", method="mle", draws=10)
    assert any(option in note and ("B10" in note or "Lives assume" in note) for note in fit.notes)


def test_a_fleet_that_was_followed_from_new_gets_no_such_note():
    fit = bd.fit(simulate("wiener", noise=0.2), "wiener", 20, method="mle", draws=10)
    assert not any("B10" in note for note in fit.notes)


@pytest.mark.parametrize(("worn", "words"), [(0, []), (5, ["The first readings range from 0 to 20"])])
def test_limits_that_differ_are_no_sign_of_wear(worn, words):
    fleet = simulate("gamma", units=10)
    table = fleet.to_frame().assign(value=fleet.value + worn * (fleet.owner // 2), limit=40 + 20 * (fleet.owner % 2))
    fit = bd.fit(bd.read_fleet(table, value="value"), "gamma", "limit", method="mle", draws=10)
    assert [note.partition(",")[0] for note in fit.notes if note.code == "part-worn"] == words


@pytest.mark.parametrize("exponent", [1.0, 0.5, 1.6])
def test_estimated_ages_are_near_the_true_ones(exponent):
    case = arrival.unknown_age(np.random.default_rng(0), exponent)
    fit = case.fit(model="wiener", method="mle", draws=10)
    true = case.untroubled.table.groupby("unit", sort=False)["time"].max()
    assert np.median(fit.rul().table().set_index("unit")["time"] / true) == pytest.approx(1, abs=0.2)
    assert any("part worn" in note for note in fit.notes)


@pytest.mark.parametrize("model", ["wiener", "path", "wandering"])
def test_unknown_ages_give_the_life_from_new_and_true_dates(model, tmp_path):
    case = arrival.unknown_age(np.random.default_rng(0))
    is_late = case.table["date"] == case.table.groupby("unit")["date"].transform("max")
    replace(case, table=case.table[~is_late]).fit(model=model, noise=True, method="smc", draws=50).save(
        tmp_path / "f.nc"
    )
    fit = bd.load(tmp_path / "f.nc").update(case.table[is_late])
    assert case.score(fit)["ratio"] == pytest.approx(1, abs=0.15)
    current = fit.preparation.for_prediction(fit.fleet)
    np.testing.assert_array_equal(current.dates(current.last(current.time)), case.table["date"][is_late])


def test_a_start_that_the_first_readings_only_scatter_about_changes_no_age():
    fleet = simulate("wiener")
    fleet = replace(fleet, value=fleet.value + np.random.default_rng(0).normal(0, 0.3, fleet.n_readings))
    assert bd.fit(fleet, "wiener", 20, start=0, noise=True, method="mle", draws=10).preparation.ages is None


@pytest.mark.parametrize("model", ["wiener", "gamma", "ou"])
@pytest.mark.slow
def test_under_repairs_that_go_on_a_unit_fails_at_a_trough(model, tmp_path):
    case = arrival.sawtooth(np.random.default_rng(0))
    shape = {"trend": "linear"} if model == "ou" else {}
    case.fit(model=model, noise=True, method="smc", draws=50, **shape).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    assert fit.summary().loc["since_repair_effect", "median"] == pytest.approx(-1, rel=0.15)
    assert case.score(fit)["ratio"] == pytest.approx(1, abs=0.15)
    ahead = fit.forecast(24)
    assert np.median(ahead["median"]) == pytest.approx(100 - 0.09 * 71 - 2, abs=1.5)
    with pytest.raises(bd.UnsupportedError, match="repairs that go on"):
        bd.optimize_alarm(fit, delay=1, duration=0.2, criterion="unavailability")
