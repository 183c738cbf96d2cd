"""A new design that learns from last year's fit, and what rests on the priors."""

import arviz as az
import numpy as np
import pytest

import bayesdeg as bd
from benchmarks import sign_off as made
from benchmarks.fleets import as_fleet

QUICK = {"method": "smc", "draws": 400, "chains": 1, "seed": 1}


@pytest.fixture(scope="module", params=[pytest.param("auto", marks=pytest.mark.slow), "wiener"])
def options(request):
    return {"model": request.param, "threshold": made.LIMIT, **QUICK} | made._named(request.param)


@pytest.fixture(scope="module")
def old(options):
    return bd.fit(made.paths(np.random.default_rng(0), np.ones(20), np.linspace(0, 1.4, 15)), **options)


def young(life):
    return made.paths(np.random.default_rng(4), np.full(3, 1 / life), np.linspace(0, life / 3, 6))


def b10(fit):
    return fit.lifetime().percentiles(10).iloc[0]


def test_a_like_design_is_sharper_and_keeps_only_its_own_units(old, options, tmp_path):
    bd.fit(young(1), priors=old, **options).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    informed, alone = b10(fit), b10(bd.fit(young(1), **options))
    assert made.holds(informed, made.true_life(10))
    assert informed["upper"] / informed["lower"] < (alone["upper"] / alone["lower"]) ** 0.6
    assert len(fit.rul().table()) == 3
    assert "may be alike" in " ".join(fit.notes)
    assert fit.prior_sensitivity().set_index("priors")["largest_change"].idxmax() == "without the earlier fit"


@pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
@pytest.mark.parametrize("life", [0.25, 4])
def test_the_data_win_when_they_contradict_it(old, options, life):
    fit = bd.fit(young(life), priors=old, **options)
    assert made.holds(b10(fit), life * made.true_life(10))
    assert "contradict" in " ".join(fit.notes)


@pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
def test_an_update_goes_on_learning_from_it(old, options):
    table = young(1)
    first = bd.fit(table[table["time"] < 0.3], priors=old, **options)
    whole, updated = b10(bd.fit(table, priors=old, **options)), b10(first.update(table[table["time"] >= 0.3]))
    assert updated[["lower", "upper"]].tolist() == pytest.approx(whole[["lower", "upper"]].tolist(), rel=0.2)


def test_a_classical_method_is_refused(old):
    with pytest.raises(bd.UnsupportedError, match="Bayesian"):
        bd.fit(young(1), "wiener", made.LIMIT, priors=old, method="mle")


def test_stronger_priors_move_the_answer_as_a_refit_does():
    def fit(sd):
        priors = {"drift": bd.Prior("LogNormal", np.log(6), sd), "sigma": 1.0}
        return bd.fit(
            young(1), "wiener", 10, priors=priors, random_effects=False, noise=False, **QUICK | {"draws": 2000}
        )

    rows = fit(0.1).prior_sensitivity().set_index("priors")["life"]
    assert rows["priors twice as strong"] == pytest.approx(b10(fit(0.1 / np.sqrt(2)))["time"], rel=0.02)
    assert rows["priors twice as strong"] > 1.06 * rows["as fitted"] > 1.1 * rows["priors half as strong"]


def test_arviz_finds_the_parameter_whose_prior_matters():
    priors = {"drift": bd.Prior("LogNormal", np.log(6), 0.1)}
    fit = bd.fit(young(1), "wiener", 10, priors=priors, random_effects=False, noise=False, **QUICK | {"chains": 2})
    psens = az.psense if hasattr(az, "psense") else az.psens  # ArviZ 1 renamed it
    found = psens(fit.idata, var_names=["drift", "sigma"])
    assert float(found["drift"]) > 0.05


PLAIN = {"model": "wiener", "threshold": made.LIMIT, **QUICK}


def fleet_of(units, seed=0, times=None, **columns):
    times = np.linspace(0, 1, 6) if times is None else times
    return made.paths(np.random.default_rng(seed), np.ones(units), times, **columns)


def counted_in(unit, factor, table):
    return table.assign(time=factor * table["time"]).rename(columns={"time": unit})


@pytest.fixture(scope="module")
def in_hours():
    return bd.fit(counted_in("hours", 24, fleet_of(12)), **PLAIN)


def test_its_unit_of_time_is_converted(in_hours):
    new, in_days = counted_in("days", 1, young(1)), bd.fit(counted_in("days", 1, fleet_of(12)), **PLAIN)
    with pytest.warns(bd.DataNote, match="from hours to days"):
        converted = bd.fit(new, priors=in_hours, **PLAIN)
    assert b10(converted).tolist() == pytest.approx(b10(bd.fit(new, priors=in_days, **PLAIN)).tolist(), rel=0.02)
    with pytest.warns(bd.DataNote, match="from days to hours"):
        assert in_hours.life_ratio(None, in_days)["ratio"] == pytest.approx(1, abs=0.02)


def test_units_of_other_kinds_are_refused_and_an_unknown_one_is_named(in_hours):
    with pytest.raises(bd.ModelError, match=r'"hours".*"km", which cannot be converted'):
        bd.fit(counted_in("km", 1, young(1)), priors=in_hours, **PLAIN)
    nameless = bd.fit(counted_in("time", 24, fleet_of(12)), "wiener", made.LIMIT, method="mle", draws=100, seed=1)
    with pytest.warns(bd.DataNote, match='other fit have no known unit, so they were taken to be in "hours"'):
        in_hours.life_ratio(None, nameless)


@pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
def test_survivors_remain_survivors():
    """Of the earlier fleet, only the slower half lasted until it was first read."""
    table = fleet_of(120, times=[0, 1.0, 1.05, 1.1, 1.15]).query("time > 0")
    table = table[table.groupby("unit")["value"].transform("first") < made.LIMIT]
    named = PLAIN | {"rate_distribution": "lognormal"}
    old = bd.fit(table, survivors_only=True, start=0, **named)
    kept = bd.fit(young(1), priors=old, **named)
    stated = bd.fit(young(1), priors=old, survivors_only=True, **named)
    assert b10(kept).tolist() == pytest.approx(b10(stated).tolist())
    assert made.holds(b10(kept), made.true_life(10))
    assert "survivors only" in " ".join(kept.notes)


@pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
def test_a_stated_start_and_a_handbooks_effect_are_kept():
    late = {"times": np.linspace(0.2, 1, 5), "celsius": np.full(6, 80.0)}
    old = bd.fit(
        fleet_of(6, **late), start=0, covariates={"celsius": "arrhenius"}, priors={"celsius_effect": 0.7}, **PLAIN
    )
    new = bd.fit(fleet_of(6, 1, **late), priors=old, **PLAIN)
    assert (new.model.start, new.model.priors) == (0, {"celsius_effect": 0.7})


@pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
@pytest.mark.parametrize(("before", "now"), [(True, False), (False, True), (True, True)])
def test_its_repairs_are_taken_as_the_new_fleets_are(before, now):
    def cleaned(seed):
        table = fleet_of(6, seed, np.arange(12) / 12)
        step = table.index % 12
        table = table.assign(value=table["value"] / 2 + step % 4, washed=(step % 4 == 0) & (step > 0))
        return bd.read_fleet(table, repairs="washed")

    old = bd.fit(cleaned(0), repairs_go_on=before, **PLAIN)
    new, alone = (bd.fit(cleaned(1), repairs_go_on=now, **more, **PLAIN) for more in ({"priors": old}, {}))
    assert "may be alike" in " ".join(new.notes)
    assert b10(new)["time"] == pytest.approx(b10(alone)["time"], rel=0.2)


@pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
def test_changes_and_later_data_in_another_unit_of_time(in_hours):
    table = fleet_of(12)
    early = [bd.fit(counted_in(*own, table[table["time"] < 0.7]), **PLAIN) for own in (("days", 1), ("hours", 24))]
    converted, alike = (bd.changes(before, in_hours) for before in early)
    assert converted[["unit", "change"]].equals(alike[["unit", "change"]])
    np.testing.assert_allclose(converted["rul_before"], alike["rul_before"], rtol=0.02)
    stated = in_hours.rul(bd.read_fleet(table, time_unit="days"))
    np.testing.assert_allclose(stated.ppf(0.5), in_hours.rul().ppf(0.5), rtol=0.02)
    with pytest.raises(bd.DataError, match="cannot be converted"):
        in_hours.update(counted_in("km", 1, table))


@pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
def test_an_earlier_fit_may_have_a_prior_on_its_repairs():
    times = np.arange(10.0)
    values = np.random.default_rng(0).normal(times - 3 * (times >= 5), 0.1, (6, 10))
    table = as_fleet(times, values).to_frame()
    fleet = bd.read_fleet(table.assign(repaired=table["time"] == 5), value="value", repairs="repaired")
    earlier = bd.fit(fleet, "wiener", 10, priors={"repair_effect": "Normal(0, 0.1)"}, **QUICK)
    assert bd.fit(fleet, "wiener", 10, priors=earlier, **QUICK).draws.info["earlier_units"] == 6
