"""The learned rate is drawn in the user's own units."""

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")


def growing():
    """Each unit gains 1 % of its level in a day."""
    rng, time = np.random.default_rng(0), np.tile(20.0 * np.arange(8), 20)
    value = np.repeat(rng.uniform(1.5, 2.5, 20), 8) * np.exp(0.01 * time) + rng.normal(0, 0.03, 160)
    return pd.DataFrame({"unit": np.repeat(range(20), 8), "time": time, "value": value})


def drawn(ax, table, threshold, **options):
    fit = bd.fit(table, "level-dependent", threshold, method="smc", draws=100, chains=1, seed=1, **options)
    return next(line for line in bd.plot_rate(fit, ax=ax).lines if line.get_label() == "mean rate").get_data()


@pytest.mark.parametrize("options", [{}, {"transform": "log"}])
def test_the_rate_is_that_of_the_readings(ax, options):
    np.testing.assert_allclose(np.interp([3, 6], *drawn(ax, growing(), 10, **options)), [0.03, 0.06], rtol=0.05)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("value", "change per unit of time")


def test_falling_readings_with_dates(ax):
    table = growing()
    table = table.assign(value=50 - table["value"], time=pd.Timestamp("2020") + pd.to_timedelta(table["time"], "D"))
    np.testing.assert_allclose(np.interp([47, 44], *drawn(ax, table, 40)), [-0.03, -0.06], rtol=0.05)
    assert ax.get_ylabel() == "change per day"


def test_own_limits_are_moved_to_one(ax):
    table = growing()
    shift = 5 * (table["unit"] % 2)
    fleet = bd.read_fleet(table.assign(value=table["value"] + shift, limit=10 + shift), value="value")
    np.testing.assert_allclose(np.interp([3, 6], *drawn(ax, fleet, "limit")), [0.03, 0.06], rtol=0.05)
    assert ax.get_xlabel() == "value, moved to a common limit"


def test_grades_are_named(ax):
    table, names = growing(), ["new", "good", "fair", "poor", "bad"]
    table["value"] = np.array(names)[np.minimum(table["value"] // 2, 4).astype(int)]
    np.testing.assert_allclose(np.interp(2, *drawn(ax, table, "bad", grades=names)), 0.025, rtol=0.2)
    assert [text.get_text() for text in ax.get_xticklabels()] == names
    assert ax.get_ylabel() == "grades per unit of time"


def test_another_model_is_refused(fit):
    with pytest.raises(bd.UnsupportedError, match="level-dependent"):
        bd.plot_rate(fit)
