import io
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import bayesdeg as bd
from bayesdeg import progress
from bayesdeg.progress import counted, shows, stepping_aside
from benchmarks.fleets import simulate

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")


class Terminal(io.StringIO):
    def isatty(self):
        return True

    @property
    def screen(self):
        """What a user would now see on the line."""
        line = ""
        for text in self.getvalue().split("\r"):
            line = text + line[len(text) :]
        return line.strip()

    def comes_to_show(self, words):
        deadline = time.monotonic() + 30
        while words not in self.screen and time.monotonic() < deadline:
            time.sleep(0.001)
        return words in self.screen


@pytest.fixture
def watch(monkeypatch):
    """Called within the test, because pytest sets its own standard error after the fixtures."""

    def start(kind=Terminal, quiet=0.0):
        monkeypatch.delenv("BAYESDEG_PROGRESS", raising=False)
        monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
        monkeypatch.setattr(progress, "_QUIET_SECONDS", quiet)
        monkeypatch.setattr(progress, "_TICK_SECONDS", 0.002)
        monkeypatch.setattr(sys, "stderr", stream := kind())
        return stream

    return start


@shows("Working")
def work(body=lambda: time.sleep(0.05), progress=True):
    return body()


def test_a_step_with_nothing_to_count_is_shown_and_then_cleared(watch):
    terminal = watch()
    assert work(lambda: terminal.comes_to_show("s Working"))
    assert terminal.screen == ""
    assert "\n" not in terminal.getvalue()


def test_a_loop_shows_its_count_within_the_outer_step(watch):
    terminal = watch()

    def loop():
        return [terminal.comes_to_show(f"[{'####' * k:16}] Working: Folds {k}/4") for k in counted(range(4), "Folds")]

    assert work(loop) == [True] * 4


def test_an_error_in_a_loop_clears_the_line_and_ends_the_thread(watch):
    terminal = watch()

    def loop():
        for _ in counted(range(4), "Folds"):
            assert terminal.comes_to_show("Folds")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        work(loop)
    for thread in (one for one in threading.enumerate() if one.name == "bayesdeg progress"):
        thread.join(30)
        assert not thread.is_alive()
    assert terminal.screen == ""
    assert work(lambda: terminal.comes_to_show("Working"))


def test_the_line_makes_way_for_the_samplers_own_bars(watch):
    terminal = watch()

    def sample():
        assert terminal.comes_to_show("Working")
        with stepping_aside(True) as has_bar:
            assert has_bar
            assert terminal.screen == ""
        return terminal.comes_to_show("Working")

    assert work(sample)


def test_the_line_never_wraps(watch, monkeypatch):
    terminal = watch()
    monkeypatch.setenv("COLUMNS", "10")
    assert work(lambda: terminal.comes_to_show("Wor"))
    assert max(map(len, terminal.getvalue().split("\r"))) == 9


@pytest.mark.parametrize("reason", ["quick", "a file", "the keyword", "the variable", "a worker"])
def test_nothing_is_shown(watch, monkeypatch, reason):
    stream = watch(io.StringIO if reason == "a file" else Terminal, 600 * (reason == "quick"))
    if reason == "the variable":
        monkeypatch.setenv("BAYESDEG_PROGRESS", "0")
    if reason == "a worker":
        with ThreadPoolExecutor(1) as pool:
            pool.submit(work).result()
    else:
        work(work, progress=reason != "the keyword")
    assert stream.getvalue() == ""


def test_quick_work_in_a_terminal_loads_neither_tqdm_nor_loky():
    script = """
import sys
from bayesdeg import parallel, progress
sys.stderr.isatty = lambda: True
print(list(progress.counted("ab", "Letters")), {"tqdm", "loky"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "['a', 'b'] set()"


def test_a_closed_terminal_does_not_stop_the_work(watch):
    terminal = watch()
    assert work(lambda: terminal.comes_to_show("Working") and terminal.close() is None)


def test_a_fit_and_a_check_show_progress_and_give_the_same_answer(watch):
    fleet = simulate("wiener", units=6, readings=6)

    def answer():
        return bd.goodness_of_fit(bd.fit(fleet, "wiener", 14, method="smc", draws=250, seed=1), 19)

    unwatched, terminal = answer(), watch()
    assert answer().equals(unwatched)
    assert "Fitting" in terminal.getvalue()
    assert "goodness of fit: Batches" in terminal.getvalue()
    assert terminal.screen == ""


def test_a_warning_from_deep_in_the_package_points_at_the_users_line():
    fit = bd.fit(simulate("wiener", units=6, readings=6), "wiener", 1400, method="mle", seed=1)
    with pytest.warns(bd.ExtrapolationWarning) as caught:
        bd.compare([fit], refit=False)
    assert {warning.filename for warning in caught} == {__file__}
