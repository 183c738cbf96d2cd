import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

import bayesdeg as bd

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def close_figures():
    """Pyplot keeps figures for the whole process, where a later test would find them."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of published data sets, which the project may not redistribute."""
    folder = os.environ.get("BAYESDEG_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set BAYESDEG_REFERENCE_DATA to the folder of published data sets")
    return Path(folder)


@pytest.fixture(scope="session")
def quick():
    def fit(fleet, model, threshold=14, **options):
        return bd.fit(fleet, model, threshold, **{"method": "smc", "draws": 250, "seed": 1} | options)

    return fit
