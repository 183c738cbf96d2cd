"""Machines within sites, and stress effects that differ between groups."""

import numpy as np
import pytest

import bayesdeg as bd
from bayesdeg.report.use_condition import kinds_of
from benchmarks import sign_off as made

QUICK = {"method": "smc", "draws": 400, "chains": 1, "seed": 1}
LEVELS = ["site", "machine"]


@pytest.fixture(scope="module")
def table():
    return made.hierarchy(np.random.default_rng(2), sds=(0.6, 0.05))


@pytest.fixture(scope="module")
def fit(table):
    return bd.fit(table, "path", made.LIMIT, groups=LEVELS, **QUICK)


def median(fit, **at):
    return fit.lifetime(at=at).ppf(0.5)


def test_a_machine_implies_its_site(fit):
    assert median(fit, machine="m4") == median(fit, machine="m4", site="s1")
    with pytest.raises(bd.ModelError, match='lies in the site "s1"'):
        median(fit, machine="m4", site="s0")


def test_a_report_orders_machines_by_their_whole_pace(fit):
    lives = [median(fit, machine=name) for name in kinds_of(fit)["machine"][::3]]
    assert lives == sorted(lives)


def test_labels_that_repeat_between_sites_are_other_machines_when_nested(table, fit, tmp_path):
    repeated = table.assign(machine=table["machine"].str[1:].astype(int) % 3)
    bd.fit(repeated, "path", made.LIMIT, groups=LEVELS, nested=True, **QUICK).save(tmp_path / "fit.nc")
    nested = bd.load(tmp_path / "fit.nc")
    assert median(nested, site="s1", machine=1) == pytest.approx(median(fit, machine="m4"), rel=0.04)
    assert median(nested, machine="s1/1") == median(nested, site="s1", machine=1)
    assert nested.rul(repeated).ppf(0.5) == pytest.approx(nested.rul().ppf(0.5))


@pytest.mark.parametrize("model", ["path", pytest.param("auto", marks=pytest.mark.slow)])
def test_the_scatter_is_found_at_its_level(table, model):
    parts = bd.fit(table, model, made.LIMIT, groups=LEVELS, **QUICK).variance_components().set_index("level")
    assert parts["share"].sum() == pytest.approx(1, abs=0.01)
    assert parts["share"].idxmax() == "site"
    assert parts["share"].idxmin() == "machine"
    last = table.groupby("unit").last()
    drawn = np.log(last["value"]).groupby(last["machine"]).var().mean() ** 0.5  # of these 60 units' own rates
    assert parts.loc["unit", "sd"] == pytest.approx(drawn, rel=0.25)


def test_each_lot_has_its_own_activation_energy(tmp_path):
    energies, rng = {"a": 0.4, "b": 0.6, "c": 0.8}, np.random.default_rng(0)
    lot, celsius = np.repeat(list(energies), 12), np.tile([90.0, 130.0], 18)
    energy = np.array([energies[own] for own in lot])
    paces = made.speed_up(celsius, energy) / made.speed_up(110, energy)
    table = made.paths(rng, paces, np.linspace(0, 0.3, 6), lot=lot, celsius=celsius)
    options = {"covariates": {"celsius": "arrhenius"}, "groups": "lot", "varying_effects": "lot"}
    bd.fit(table, "path", made.LIMIT, **options, **QUICK).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    for name, truth in energies.items():
        assert fit.stress_effects(at={"lot": name})["estimate"][0] == pytest.approx(truth, abs=0.09)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
def test_a_hierarchy_is_a_pymc_model_with_named_dimensions(table):
    table = table[table["site"] < "s3"].assign(load=lambda own: 1.0 + own["unit"] % 2)
    options = {"covariates": {"load": "power"}, "groups": LEVELS, "varying_effects": "site"}
    fit = bd.fit(table, "wiener", made.LIMIT, **options, chains=1, draws=50, tune=100, seed=1)
    assert np.isfinite(list(fit.pymc_model.point_logps().values())).all()
    assert set(LEVELS) <= set(fit.idata.posterior.dims)
