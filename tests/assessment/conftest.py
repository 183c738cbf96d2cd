import pytest

import bayesdeg as bd


@pytest.fixture(scope="session")
def quick():
    def fit(fleet, model, threshold=14, **options):
        return bd.fit(fleet, model, threshold, **{"method": "smc", "draws": 250, "seed": 1} | options)

    return fit
