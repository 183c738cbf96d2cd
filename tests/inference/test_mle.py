import numpy as np
import pytest

import bayesdeg as bd
from benchmarks.fleets import FAMILIES, TRUTH, as_fleet, simulate


@pytest.fixture
def laser(reference_data):
    """In steps of 250 hours, as the published values are."""
    fleet = bd.read_fleet(reference_data / "gaas_laser.csv")
    return as_fleet(fleet.time.reshape(15, -1) / 250, fleet.value.reshape(15, -1))


@pytest.mark.parametrize(
    ("model", "estimates", "log_likelihood", "b10"),
    [
        (bd.GammaModel(random_effects=False), {"shape": 7.195895, "rate": 14.124091}, 69.63518, 4399.1),
        (bd.InverseGaussianModel(random_effects=False), {"mean": 0.5094767, "shape": 3.412531}, 75.11541, None),
        (bd.WienerModel(random_effects=False), {"drift": 0.5094767, "sigma": 0.2001670}, 45.51955, None),
        (
            bd.GammaModel(),
            {"shape": 9.76467, "rate": 28.9356 / 1.455778, "rate_spread": 28.9356**0.5 / 1.455778},
            93.73001,
            3851.1,
        ),
    ],
)
def test_laser_reference_values(laser, model, estimates, log_likelihood, b10):
    fit = bd.fit(laser, model, 10, method="mle", seed=1)
    assert fit.summary()["estimate"].to_dict() == pytest.approx(estimates, rel=3e-6)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-5)
    assert fit.aic == pytest.approx(2 * len(estimates) - 2 * log_likelihood, abs=1e-4)
    if b10:
        assert 250 * fit.lifetime().percentiles(10)["time"][0] == pytest.approx(b10, abs=0.06)


def test_pooled_wiener_standard_errors_are_the_closed_form():
    fleet = simulate("wiener")
    table = bd.fit(fleet, bd.WienerModel(random_effects=False), 20, method="mle").summary()
    sigma = table["estimate"]["sigma"]
    expected = [sigma / np.sqrt(fleet.last(fleet.time).sum()), sigma / np.sqrt(2 * 200)]
    np.testing.assert_allclose(table["se"], expected, rtol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_simulated_parameters_are_recovered(family):
    table = bd.fit(simulate(family, units=300), family, 20, method="mle", seed=1).summary()
    for name, value in TRUTH[family].items():
        assert abs(table["estimate"][name] - value) < 3.5 * table["se"][name] < 0.8 * value


@pytest.mark.parametrize("family", ["wiener", "gamma", "ig"])
def test_no_spread_between_units_is_reported_as_a_boundary_estimate(family):
    rises = np.random.default_rng(0).gamma(5, 0.2, 10)
    values = np.array([np.cumsum([0, *np.roll(rises, unit)]) for unit in range(8)])
    with pytest.warns(bd.DataNote, match="_spread.* on the boundary"):
        fit = bd.fit(as_fleet(np.arange(11.0), values), family, 20, method="mle", seed=1)
    assert fit.summary()["estimate"].filter(like="spread").item() == 0
    assert not fit.problems
    assert np.isfinite(fit.lifetime().percentiles().to_numpy()).all()


def test_wiener_readings_with_failure_times_give_the_published_estimates():
    """Table 1.2 of the monograph chapter "Wiener Processes" (see docs/references.md)."""
    rises = [
        [1.290, 1.096, 0.715, 0.339, 0.028, 1.231],
        [0.397, 1.619, 0.427, 1.574],
        [0.744, 1.125, 1.047, 0.530, 0.123, 1.346],
        [0.984, 0.904, 1.384, 1.000],
        [1.223, 0.769, 1.775, 0.567, 0.426],
    ]
    rows = [(unit, time + 1, value) for unit, own in enumerate(rises) for time, value in enumerate(np.cumsum(own))]
    readings = bd.Fleet.from_arrays(*zip(*rows, strict=True))
    model = bd.WienerModel(random_effects=False, start=0, random_threshold=False)
    alone = bd.fit(readings, model, 5, method="mle").draws.point
    assert (alone["drift"], alone["sigma"] ** 2) == pytest.approx((0.90652, 0.21466), abs=1e-5)
    fleet = readings.with_records(range(5), [6.559, 4.967, 6.018, 4.461, 5.138])
    joint = bd.fit(fleet, model, method="mle").draws.point
    found = (joint["drift"], joint["sigma"] ** 2, joint["threshold"])
    assert found == pytest.approx((0.92222, 0.19149, 5.00634), abs=1e-5)
