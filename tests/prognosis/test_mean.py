import numpy as np
import pytest
from scipy import stats

from bayesdeg.passage.laws.sampled import SampledLaw
from bayesdeg.prognosis.mixture import Components, Mixture


@pytest.mark.parametrize(("never", "is_finite"), [(0, True), (7e-5, True), (0.3, False)])
def test_the_mean_of_the_units_that_fail_stands_beside_the_chance_of_never(never, is_finite):
    truth, count = stats.lognorm(0.4, scale=50), 20_000
    lives = np.append(truth.ppf((np.arange(count) + 0.5) / count), np.inf)
    law = SampledLaw(lives[None, None], np.append(np.full(count, (1 - never) / count), never)[None, None])
    life = Mixture([Components(law, 0.0, 1.0, np.ones((1, 1)))], ())
    assert life.p_never == pytest.approx(never)
    assert life.mean_if_failing() == pytest.approx(truth.mean(), rel=1e-3)
    assert life.mean() == pytest.approx(truth.mean() if is_finite else np.inf, rel=1e-3)
