import warnings

import pytest

from bayesdeg.errors import AccuracyWarning


@pytest.fixture
def approximate():
    """For a test of a method that is known to miss its tolerance."""
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        yield
