import warnings

import pytest

import bayesdeg as bd


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file. Notes are looked for in the fleet, not among the warnings."""

    def run(content, **options):
        path = tmp_path / "wear.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bd.DataNote)
            return bd.read_fleet(path, **options)

    return run
