"""A run-in that is over, against SciPy's densities and against the same fleet without one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import bayesdeg as bd
from bayesdeg.cli import app
from bayesdeg.models import BoundModel, as_model
from benchmarks.fleets import as_fleet

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.errors.BayesdegWarning")

LIMIT, AGES = 40.0, np.arange(17.0)
QUICK = {"method": "smc", "draws": 200, "chains": 1, "seed": 1, "progress": False}


def settling(amount=6.0, seed=0, units=30):
    """Gamma wear of 1 a unit of time, on top of a run-in that lasts until the age of 2."""
    rng = np.random.default_rng(seed)
    wear = np.cumsum(rng.gamma(20, 1 / 20, (units, len(AGES))) * (AGES > 0), axis=1)
    levels = wear + amount * rng.normal(1, 0.2, (units, 1)) * np.minimum(AGES / 2, 1)
    return as_fleet(np.tile(AGES, (units, 1)), levels)


def found_end(fleet, threshold=LIMIT):
    return BoundModel.of(fleet, as_model("wiener", run_in=True), threshold).model.origin.end


def test_the_likelihood_is_that_of_the_later_steps():
    fleet, model = settling(), as_model("gamma", random_effects=False, run_in=1.5)
    steps = np.diff(fleet.value.reshape(fleet.n_units, -1))[:, 2:]
    found = bd.log_likelihood(fleet, model, {"shape": 20.0, "rate": 20.0}, threshold=LIMIT)
    np.testing.assert_allclose(found, stats.gamma.logpdf(steps, 20, scale=1 / 20).sum(axis=1))


@pytest.mark.parametrize("amount", [6.0, -6.0])
def test_its_end_is_found_in_either_direction_and_in_any_units(amount):
    ends = [found_end(settling(amount, seed)) for seed in range(20)]
    assert min(ends) >= 2 and np.median(ends) <= 3
    fleet = settling(amount)
    assert found_end(replace(fleet, time=24 * fleet.time, value=3 - fleet.value / 7), 3 - LIMIT / 7) == 24 * ends[0]


def test_a_straight_fleet_and_a_long_bend_have_none():
    straight = settling(0.0)
    for fleet in (straight, replace(straight, value=straight.value + 8 * np.sqrt(straight.time))):
        with pytest.raises(bd.DataError, match="show no run-in"):
            found_end(fleet, 80.0)


@pytest.mark.parametrize(
    "family", ["gamma", "wiener", *(pytest.param(f, marks=pytest.mark.slow) for f in ("wandering", "level-dependent"))]
)
@pytest.mark.parametrize("amount", [6.0, -3.0])
def test_old_young_and_new_units_get_their_lives(family, amount):
    fleet = settling(amount)
    fit = bd.fit(fleet, family, LIMIT, run_in=True, **QUICK)
    left = LIMIT - fleet.last(fleet.value)
    np.testing.assert_allclose(fit.rul().table()["rul_median"], left, rtol=0.1)
    assert fit.lifetime().percentiles([50])["time"].item() == pytest.approx(LIMIT - amount, rel=0.04)
    young = fit.rul(fleet.until(1.0)).table()
    np.testing.assert_allclose(young["rul_median"], LIMIT - amount - 1, rtol=0.04)
    spread = np.hypot(0.2 * amount, np.sqrt((LIMIT - amount) / 20))
    assert (young["rul_upper"] - young["rul_lower"] > 0.8 * 3.29 * spread).all()


def test_a_young_unit_that_has_gone_far_is_not_taken_for_a_typical_one():
    fit = bd.fit(settling(), "gamma", LIMIT, run_in=True, **QUICK)
    assert fit.rul(as_fleet(np.arange(2.0), np.array([[0.0, 30.0]]))).ppf(0.5) == pytest.approx(10, rel=0.1)


def test_it_is_saved_and_updated_with_the_age_that_was_found(tmp_path):
    fleet = settling()
    bd.fit(fleet.until(12.0), "gamma", LIMIT, run_in=True, **QUICK).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc").update(fleet)
    assert "over by the age of 2" in next(note for note in fit.notes if note.code == "run-in")
    np.testing.assert_allclose(fit.rul().table()["rul_median"], LIMIT - fleet.last(fleet.value), rtol=0.1)


def test_the_command_line_takes_its_age(tmp_path):
    settling().to_frame().to_csv(tmp_path / "wear.csv", index=False)
    words = f"fit {tmp_path}/wear.csv --model gamma --method mle --threshold 40 --run-in 3 -o {tmp_path}/fit.nc"
    assert CliRunner().invoke(app, words.split()).exit_code == 0
    assert bd.load(tmp_path / "fit.nc").model.origin.end == 3


@pytest.mark.parametrize(
    ("family", "options", "words"),
    [
        ("ou", {}, "takes no run_in"),
        ("own-clock", {}, "takes no run_in"),
        ("gamma", {"start": 0}, "does not go with start"),
        ("gamma", {"run_in": -1}, "Give the age"),
        ("gamma", {"run_in": "soon"}, "Give the age"),
        ("gamma", {"run_in": 16}, "No unit is read twice"),
        ("gamma", {"sudden": True}, "does not go with run_in"),
    ],
)
def test_what_does_not_suit_it_is_refused(family, options, words):
    with pytest.raises(bd.BayesdegError, match=words):
        bd.fit(settling(), family, LIMIT, **{"run_in": True} | options)
