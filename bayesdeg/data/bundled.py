"""Example data shipped with the package."""

from importlib.resources import as_file, files

from bayesdeg.data.fleet import Fleet
from bayesdeg.data.reading.reader import read_fleet


def load_alloy_a() -> Fleet:
    """Fatigue cracks in 21 specimens of Alloy-A: inches against millions of cycles; failure at 1.6.

    Measured by Hudak, Saxena, Bucci and Malcolm (1978) and tabulated by Lu and Meeker (1993).
    The copy is the ``Fatigue`` data of the R package nlme, times the initial length of 0.9 inch.

    Returns:
        The fleet.
    """
    with as_file(files("bayesdeg.data") / "examples" / "alloy_a.csv") as path:
        return read_fleet(path, unit="specimen", time="megacycles", value="inches")
