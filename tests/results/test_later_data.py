import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd

STEP = np.tile(np.arange(12), 5)
RISES = np.random.default_rng(0).gamma(20, 0.05, (5, 12)).cumsum(axis=1)
RISES[0, 7:] -= RISES[0, 7]
TABLE = pd.DataFrame(
    {
        "pump": np.repeat(list("ABCDE"), 12),
        "date": pd.Timestamp("2024-01-01") + pd.to_timedelta(10 * STEP, "D"),
        "hours": 37 * STEP,
        "built": "2023-12-22",
        "wear": RISES.ravel(),
        "limit": np.repeat([20.0, 21, 22, 23, 24], 12),
    }
)


@pytest.fixture(scope="module")
def fit(quick, tmp_path_factory):
    fleet = bd.read_fleet(TABLE, time="date", start_date="built", split_replacements=True)
    quick(fleet, "wiener", "limit").save(path := tmp_path_factory.mktemp("later") / "fit.nc")
    return bd.load(path)


def test_the_fitted_table_gives_the_fitted_lives(fit):
    pd.testing.assert_frame_equal(fit.rul(TABLE).table(), fit.rul().table())


def test_a_new_reading_is_the_present_parts(fit):
    batch = [{"pump": "A", "date": "2024-04-30", "wear": 5.0, "limit": 20}]
    for found in (fit.rul(batch), fit.update(batch).rul()):
        assert found.table().set_index("unit").loc["A (2)", ["time", "value"]].tolist() == [50, 5]


@pytest.mark.parametrize(
    "change", [{}, {"date": "2024-01-01", "wear": RISES[4, 0]}, {"date": "2024-04-25", "wear": np.nan}]
)
def test_update_takes_a_changed_limit(fit, change):
    table = fit.update(TABLE.tail(1).assign(limit=15, **change)).rul().table().set_index("unit")
    assert table.loc["E", "limit"] == 15
    assert table.loc["E", "rul_median"] < 60


@pytest.mark.parametrize("batch", [[], TABLE[:0]])
def test_an_empty_batch_gives_empty_tables(fit, batch):
    rul = fit.rul(batch)
    assert rul.table(horizon=5).shape[0] == len(rul.cdf(3.0)) == len(rul.mean()) == 0
    assert list(rul.table(horizon=5)) == list(fit.rul().table(horizon=5))
    assert fit.forecast(10, fleet=batch).shape == (0, 6)
    pd.testing.assert_frame_equal(fit.update(batch).rul().table(), fit.rul().table())
