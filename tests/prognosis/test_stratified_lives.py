"""Lives that are resampled in order of length, before the knee and the luck act on them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from bayesdeg.models.drawing.scores import KNEE, PACE, lattice
from bayesdeg.models.parts.pace import Adjustment, Pace
from bayesdeg.passage.laws.sampled import in_order, weighted_quantiles
from bayesdeg.prognosis.mixture import Mixture
from bayesdeg.prognosis.sampling.lives import Lives, as_laws

PATHS = 1024


def sample_of(lives, running=True, zero=0.0):
    """Lives that have nothing to do with the lattice, as those of noisy paths have. There is no knee."""
    scores, weights = lattice(len(lives))
    shares = np.broadcast_to(weights[:, None] * np.where(running, 1.0, 1e-9), lives.shape)
    zero = np.broadcast_to(zero, lives.shape)[None]
    pace = Pace(zero, np.inf, np.exp(scores[KNEE])[None, :, None], 1.0)
    found = np.array([lives, 2 * lives])[:, None]
    return Lives(found, (shares / shares.sum(axis=0))[None], zero, pace, scores[PACE][:, None, :, None])


@given(st.integers(0, 1000), st.floats(0, 0.5), st.floats(0, 0.9))
def test_each_unit_keeps_its_distribution(seed, never, failed):
    rng = np.random.default_rng(seed)
    lives = np.where(rng.random((PATHS, 3)) < never, np.inf, rng.lognormal([0, 1, 2], 1, (PATHS, 3)))
    running = rng.random(lives.shape) >= failed
    before = sample_of(np.where(running, lives, 0.0), running)
    after, cell = before.stratified(), 4 * lattice(PATHS)[1].max()
    for time in (0.0, 0.5, 2.0, 20.0, 1e300):
        first, second = ((sample.shares[0] * (sample.found[0, 0] <= time)).sum(axis=0) for sample in (before, after))
        np.testing.assert_allclose(second, first, atol=cell)
    assert (after.found > 0).all()
    np.testing.assert_allclose(after.shares.sum(axis=1), 1.0)


def test_a_path_keeps_its_own_age_and_its_coarse_life():
    lives = np.random.default_rng(0).lognormal(size=(PATHS, 2))
    after = sample_of(lives, zero=lives + 5).stratified()
    np.testing.assert_array_equal(after.found[1], 2 * after.found[0])
    np.testing.assert_array_equal(after.zero, after.found[0] + 5)
    np.testing.assert_array_equal(after.pace.now, after.zero)


def test_quantiles_come_closer_to_the_closed_form_and_their_stated_error_holds():
    """A lognormal life times lognormal luck is lognormal. Each unit is an independent trial."""
    units, own, luck = 300, 0.3, 0.6
    sample = sample_of(np.random.default_rng(0).lognormal(0, own, (PATHS, units)))
    exact = np.hypot(own, luck) * special.ndtri([0.05, 0.5, 0.95])
    misses = []
    for lives in (sample, sample.stratified()):
        lives = lives.adjusted(Adjustment(scatter=luck))
        law = Mixture([as_laws(lives.real, lives.shares)], (units,))
        misses.append(np.sqrt(np.mean((np.log(law.landmarks) - exact) ** 2, axis=0)))
    assert np.mean(misses[1] / misses[0]) < 0.75
    assert misses[1] == pytest.approx(np.zeros(3), abs=0.025)
    assert (misses[1] < 1.3 * law.monte_carlo_error(law.landmarks).mean(axis=0)).all()


def test_the_outermost_weight_of_a_huge_sample_is_not_lost_to_rounding():
    paths = 2**21
    after = sample_of(np.linspace(1, 2, paths)[:, None]).stratified()
    assert after.found[0].min() == pytest.approx(1.0)
    assert after.found[0].max() == pytest.approx(2.0, rel=1e-3)


def test_lives_are_put_in_order_as_by_argsort():
    lives = np.random.default_rng(0).lognormal(0, 20, (300, 2, 3)).T
    lives[0, 0, :6] = [np.inf, 0.0, -np.nan, -0.0, np.inf, 1e-300]
    expected = np.argsort(lives, kind="stable") + 300 * np.arange(6).reshape(3, 2, 1)
    np.testing.assert_array_equal(in_order(lives), expected)


def test_weighted_quantiles_agree_with_numpy():
    lives, weights = np.random.default_rng(0).lognormal(size=(2, 4, 301))
    expected = np.quantile(lives, [0.01, 0.5, 0.9], axis=1, weights=weights, method="inverted_cdf").T
    np.testing.assert_array_equal(weighted_quantiles(lives, weights, [0.01, 0.5, 0.9]), expected)


def test_the_error_holds_what_ignoring_every_other_step_changes():
    fine = np.random.default_rng(0).lognormal(size=(1, 4096, 1))
    plain, shifted = (
        as_laws(lives, np.ones(fine.shape)).law.error for lives in (fine[None], np.array([fine, 2 * fine]))
    )
    assert plain == pytest.approx(2 / 64)
    assert shifted - plain == pytest.approx(2 * special.ndtr(np.log(2) / 2) - 1, abs=0.02)
