from dataclasses import replace

import numpy as np
import pytest

import bayesdeg as bd
from bayesdeg.models import BoundModel, as_model
from bayesdeg.models.space import ParameterSpace
from benchmarks.fleets import simulate


@pytest.mark.parametrize("random_effects", [True, False])
@pytest.mark.parametrize("family", ["wiener", "gamma", "ig"])
def test_the_summed_likelihood_is_the_sum_over_units(family, random_effects):
    fleet = simulate(family, units=400)
    value = fleet.value.copy()
    value[3] = value[2]  # a censored step, and below a failure record, send two units the long way
    fleet = replace(fleet, value=value).with_records(["7"], [20.0])
    bound = BoundModel.of(fleet, as_model(family, random_effects=random_effects, resolution=0.1), 25)
    totals, panel = bound.split(fleet)
    space = ParameterSpace(bound, panel, totals)
    assert len(totals.span) == 400 - len(panel.count) >= 398
    points = space.start() + np.random.default_rng(0).normal(0, 0.3, (5, len(space.start())))
    parts = [bound.panel(fleet.take(units)) for units in ([0, 7], np.delete(np.arange(400), [0, 7]))]
    expected = sum(bound.log_likelihood(space.theta(points), part).sum(axis=1) for part in parts)
    np.testing.assert_allclose(space.log_likelihood(points) + space.log_jacobian, expected, atol=1e-4)


def test_gamma_steps_too_small_for_floating_point_are_censored_on_the_fast_path():
    fleet = simulate("gamma", units=100, readings=600)
    assert (np.diff(fleet.value) == 0).mean() > 0.02
    fit = bd.fit(fleet, "gamma", 20, method="mle", draws=10)
    table = fit.summary()
    assert abs(table["estimate"]["shape"] - 6) < 3 * table["se"]["shape"] < 0.1
    assert fit.bound.split(fleet)[1] is None
    by_unit = bd.log_likelihood(fleet, "gamma", fit.draws.point, threshold=20)
    assert by_unit.sum() == pytest.approx(fit.log_likelihood, abs=0.01)
