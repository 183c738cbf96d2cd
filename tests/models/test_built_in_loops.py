"""Every built-in step compiles. One that did not would run in NumPy, ten times slower and without a word."""

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.models import BoundModel
from bayesdeg.models.loops import loop
from bayesdeg.models.loops.loop import run_in_blocks
from bayesdeg.models.space import ParameterSpace
from bayesdeg.prognosis.sampling import simulation
from benchmarks.fleets import simulate
from tests.variants import VARIANTS

FILTERED = ("own-clock", "wandering", "wandering-rate", "level-dependent")
QUICK = ("wiener-path", "ig-noise", "ou-level", "own-clock-plain", "wandering-shocks")


@pytest.fixture
def outcomes(monkeypatch):
    """Whether each step was compiled."""
    found = []

    def watched(step, state, first, counts):
        result = run_in_blocks(step, state, first, counts)
        if counts.any():
            found.append(result is not None)
        return result

    monkeypatch.delenv("BAYESDEG_LOOPS", raising=False)
    monkeypatch.setattr(loop, "run_in_blocks", watched)
    monkeypatch.setattr(simulation, "run_in_blocks", watched)
    return found


def rough_fit(fleet, model, threshold):
    return bd.fit(fleet, model, threshold, method="smc", draws=16, chains=1, seed=1)


@pytest.mark.parametrize("name", [name for name, (model, *_) in VARIANTS.items() if model.family in FILTERED])
def test_each_filter_compiles(outcomes, name):
    model, fleet, threshold = VARIANTS[name]
    space = ParameterSpace.for_posterior(BoundModel.of(fleet, model, threshold), fleet)
    space.log_posterior(space.start()[None])
    assert set(outcomes) == {True}


@pytest.mark.filterwarnings("ignore::bayesdeg.errors.BayesdegWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in VARIANTS]
)
def test_each_simulation_compiles(outcomes, name):
    model, fleet, threshold = VARIANTS[name]
    rough_fit(fleet, model, threshold).rul(method="simulation", draws=8).ppf(0.5)
    assert set(outcomes) == {True}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdeg.errors.BayesdegWarning")
@pytest.mark.parametrize("family", ["wiener", "ig", "ou", "own-clock", "wandering"])
def test_steps_compile_under_a_changing_load(outcomes, family):
    table = simulate("gamma", units=6, readings=6).to_frame().iloc[:, :3]
    table["load"] = 1 + np.arange(len(table)) % 3
    model = bd.models.as_model(family, covariates={"load": "power"})
    fit = rough_fit(bd.read_fleet(table), model, 14)
    fit.rul(at={"load": {0: 1, 1: 3}}, method="simulation", draws=8).ppf(0.5)
    assert set(outcomes) == {True}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdeg.errors.BayesdegWarning")
@pytest.mark.parametrize("family", ["wiener", "ig", "wandering"])
def test_steps_compile_with_repairs(outcomes, family):
    time, rng = np.tile(np.arange(12.0), 5), np.random.default_rng(0)
    value = time % 6 * np.repeat(rng.uniform(0.8, 1.2, 5), 12) + rng.normal(0, 0.1, 60)
    table = pd.DataFrame({"unit": np.repeat(range(5), 12), "time": time, "value": value, "repair": time == 6})
    rough_fit(bd.read_fleet(table, repairs="repair"), family, 9).rul(method="simulation", draws=8).ppf(0.5)
    assert set(outcomes) == {True}
