"""Results do not depend on what the user's columns are called."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from benchmarks.fleets import simulate

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.errors.BayesdegWarning")
FLEET = simulate("wiener", units=6, readings=4)


def fitted(stress, group, method):
    columns = {stress: 1.0 + FLEET.owner % 2, group: np.array(list("aabbcc"))[FLEET.owner]}
    options = {"covariates": {stress: "power"}, "groups": [group], "draws": 30, "tune": 50, "progress": False}
    return bd.fit(replace(FLEET, covariates=pd.DataFrame(columns)), "wiener", 14, method=method, seed=1, **options)


@pytest.mark.parametrize(
    ("stress", "group", "method"),
    [
        *(("load", name, "smc") for name in ("sigma", "drift", "threshold", "start", "level", "draw", "unit", "noise")),
        ("Stress (N/mm2)", "chain", "nuts"),
        ("a/b", "a per b", "smc"),
        (":x", "site::line", "nuts"),
    ],
)
def test_any_names_give_the_same_answers(stress, group, method, tmp_path):
    plain, odd = fitted("load", "site", method), fitted(stress, group, method)
    odd.save(tmp_path / "fit.nc")
    again = bd.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(again.summary().to_numpy(), plain.summary().to_numpy())
    np.testing.assert_allclose(again.rul().ppf(0.1), plain.rul().ppf(0.1))
    assert again.lifetime(at={stress: 1, group: "b"}, draws=8).ppf(0.1) == pytest.approx(
        plain.lifetime(at={"load": 1, "site": "b"}, draws=8).ppf(0.1)
    )
    assert {variable.name for variable in again.pymc_model.free_RVs} <= set(again.idata.posterior.data_vars)
