import pytest
from matplotlib.figure import Figure

from tests.report import cases


@pytest.fixture(scope="session")
def fit():
    return cases.plain()


@pytest.fixture(scope="session")
def page(fit, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        cases.skip_rendering(patch)
        return cases.Page(fit, tmp_path_factory.mktemp("plain") / "report.html", horizon=2.0)


@pytest.fixture(scope="session")
def odd_page(tmp_path_factory):
    title = "</title><script>alert(2)</script>"
    return cases.Page(cases.oddly_named(), tmp_path_factory.mktemp("odd") / "report.html", title=title)


@pytest.fixture(scope="session")
def large_page(tmp_path_factory):
    return cases.Page(cases.plain(5010, readings=2), tmp_path_factory.mktemp("large") / "report.html")


@pytest.fixture
def unrendered(monkeypatch):
    cases.skip_rendering(monkeypatch)


@pytest.fixture
def ax():
    return Figure().add_subplot()
