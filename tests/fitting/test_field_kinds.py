"""The default on one simulated fleet of each kind. `python -m benchmarks.field` runs ten."""

from functools import partial

import numpy as np
import pytest

from benchmarks.field import arrival, shared

KINDS = (
    arrival.varying_load,
    arrival.sawtooth,
    # With 40 units, chance alone moves B10 by the whole factor of 1.4.
    pytest.param(partial(arrival.survivors, units=200), id="survivors"),
    arrival.unknown_age,
    shared.idle_winter,
    shared.cold_voltage,
    shared.firmware_step,
    shared.real_upset,
)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_default_is_near_the_truth_and_holds_it(kind):
    found = kind(np.random.default_rng(1)).score()
    assert 1 / 1.4 < found.get("to_untroubled", found["ratio"]) < 1.4
    assert found["covered"] >= 0.8
