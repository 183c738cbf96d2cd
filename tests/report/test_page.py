import html
import re

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.report import wording
from bayesdeg.report.answer import first_units, scope
from bayesdeg.report.findings import Findings
from bayesdeg.report.recipe import python_calls
from bayesdeg.report.trust import Trust
from benchmarks.fleets import simulate
from tests.report import cases
from tests.results.kinds import with_draws

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")


def trust(fit, at=None, backtest=None):
    judged = Trust.of(Findings.of(fit, 0.9, None, at, backtest), [])
    return judged.verdict, " ".join(f"{point.topic}. {point.text}" for point in judged.points)


def test_the_page_opens_with_the_answer(fit, page):
    running = fit.rul().table(horizon=2.0).query("status == 'running'").sort_values("rul_lower")
    first, b10 = running.iloc[0], fit.lifetime().percentiles(10).iloc[0]
    opening = page.text[: page.text.index("Remaining life.")]
    assert f"Unit {first.unit} has about {first.rul_median:#.3g} hours left" in opening
    assert f"Expect about {running['p_fail'].sum():.1f} of the running units to fail within 2 hours" in opening
    assert f"B10 is {b10.time:.2f} hours" in opening
    assert f"90 % interval is {b10.lower:.2f} to {b10.upper:.2f}" in opening
    failed = fit.fleet.units[np.isfinite(fit.fleet.crossing_times(9))]
    assert f"Failed already, so not ranked: {', '.join(failed)}." in opening
    assert "No check found a problem" in opening
    assert "No backtest was run" in opening


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "phrases"),
    [
        ("dated", ["Unit 0 is expected to fail around 2024-01-28", "Median date", "Some readings are old"]),
        (
            "falling",
            [
                "falls to 86",
                "No failure has been seen",
                "Few units",
            ],
        ),
        (
            "lasting",
            ["to never)", "Some units may never fail", "Much rests on extrapolation", "is not expected to fail"],
        ),
        ("stressed", ["so load = 2 is assumed", "The use condition is assumed"]),
        ("failure_times", ["failure times alone", "4.12 left after the age of 6", "The model is unchecked"]),
        ("all_failed", ["All 5 units have failed"]),
        ("learned", ["was learned from the failures", "Run since"]),
        ("empirical", ["Left out of this report Predictive checks."]),
        ("sensors", ["“value + other” rises to 22", "The model is unchecked"]),
    ],
)
def test_every_kind_of_fit_says_what_is_special_about_it(kind, phrases, tmp_path, unrendered):
    text = cases.Page(cases.KINDS[kind](), tmp_path / "report.html").text
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert not re.search(r"\b(nan|inf|NaT)\b", text)


def test_a_mixture_with_an_unconverged_member_is_not_to_be_relied_on(tmp_path):
    fit = cases.failure_times()
    poor = with_draws(fit, columns={"r_hat": {"shape": 1.4}})
    mixture = bd.AveragedFit.of([fit, poor], (0.7, 0.3), (), pd.DataFrame({"model": ["loser"]}), "Chosen by lot.")
    with mpl.rc_context({"text.usetex": True}):  # the user's settings neither reach the page nor change
        text = cases.Page(mixture, tmp_path / "report.html").text
        assert mpl.rcParams["text.usetex"]
        assert mpl.rcParams["svg.fonttype"] == "path"
    assert text.index("Do not rely on these numbers yet") < text.index("Which units first")
    assert all(phrase in text for phrase in ("R-hat up to 1.400", "Chosen by lot.", "loser", "Model 2 (30 %)"))


def test_the_horizon_starts_when_a_unit_was_last_seen_running():
    fit = cases.failure_times()
    assert Findings.of(fit, 0.9, 2.0, None, None).running["p_fail"].item() == pytest.approx(fit.rul()["f"].cdf(8.0))


def test_trust_names_a_model_that_does_not_fit():
    verdict, text = trust(cases.known(simulate("gamma"), shape=60.0, rate=60.0, rate_spread=12.0))
    assert verdict != "No check found a problem"
    assert "predictive checks (size of steps" in text


def test_trust_names_an_untested_stress_and_a_single_draw(fit):
    assert "The data cover load from 1 to 3" in trust(cases.stressed(), {"load": "0.5"})[1]
    assert "leaves out the doubt" in trust(fit.plug_in())[1]


@pytest.mark.parametrize(("held", "verdict"), [(18, "No check found"), (15, "Use these"), (8, "Do not rely")])
def test_trust_follows_the_backtest(fit, held, verdict):
    table = pd.DataFrame({"unit": range(20), "covered": np.arange(20) < held, "censored": False})
    assert trust(fit, backtest=bd.Backtest(table, 9.0, 0.9, 0.2))[0].startswith(verdict)


def test_warnings_reach_the_caller_too(tmp_path, unrendered):
    with pytest.warns(bd.ExtrapolationWarning):
        bd.write_report(cases.known(simulate("gamma", units=1, readings=1), threshold=99.0), tmp_path / "report.html")


def test_the_quoted_call_repeats_the_fit(fit):
    options = {"time_scale": "power", "priors": {"exponent": "LogNormal(0, 0.1)"}}
    first = cases.quick(fit.fleet, "gamma", np.float64(9), "smc", **options)
    names = {"bd": bd, "fleet": fit.fleet}
    exec(python_calls(Findings.of(first, 0.9, None, None, None)).splitlines()[0], names)
    pd.testing.assert_frame_equal(names["fit"].summary(), first.summary())


@pytest.mark.parametrize(
    ("role", "threshold", "words"),
    [
        ("measure", "limit", "“a” reaches its own “limit” or “b” reaches its own “limit”"),
        ("position", {"a": 20, "b": 25}, "“a” reaches 20 or “b” reaches 25"),
    ],
)
def test_the_page_states_and_repeats_the_limits_as_they_were_given(role, threshold, words):
    table = pd.concat([simulate("gamma", units=4, seed=k).to_frame().assign(kind=kind) for k, kind in enumerate("ab")])
    fleet = bd.read_fleet(table.assign(limit=20 + table["unit"].astype(int) ** 2), **{role: "kind"})
    first = cases.quick(fleet, "gamma", threshold, suspects="keep")
    found, names = Findings.answer(first, 0.9, None, None, ranks=False), {"bd": bd, "fleet": fleet}
    assert words in scope(found)
    assert "suspects='keep'" in python_calls(found)
    exec(python_calls(found).splitlines()[0], names)
    assert names["fit"].rul().ppf(0.5) == pytest.approx(first.rul().ppf(0.5), rel=0.02)


def test_users_text_stays_text(odd_page):
    assert odd_page.source.count("<script") == 2
    assert "<i>" not in odd_page.source
    assert "\u202e" not in odd_page.source
    assert all(name in html.unescape(odd_page.source) for name in cases.ODD_NAMES[:-1])
    assert {*cases.ODD_NAMES[1:-1], "摩耗 $\\bad{$", "$t_0$"} <= set(odd_page.drawn)


@pytest.mark.slow
def test_a_large_fleet_states_its_caps_and_stays_small(large_page):
    assert len(large_page.column("Rank")) == 5010
    assert len(large_page.source) < 8e6
    assert "2,000 evenly spaced units of 5,010" in large_page.drawn


def test_a_failure_leaves_the_earlier_report_whole(fit, tmp_path):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    with pytest.raises(bd.ModelError, match="names"):
        bd.write_report(fit, path, at={"load": 2})
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_rounding_hides_nothing():
    assert wording.lives(1.0004, 1.0001, np.inf) == ["1.0004", "1.0001", "never"]
    assert [wording.chance(share).split()[0] for share in (0, 1e-6, 0.016, 0.999)] == ["0", "<0.1", "1.6", ">99"]


def test_a_unit_with_next_to_no_time_left_is_said_to_be_at_its_limit():
    fleet = bd.Fleet.from_arrays(["a"] * 3, [0, 1, 2], [0, 1, 2 - 1e-9])
    fit = bd.from_draws({"drift": 1, "sigma": 0.1}, fleet, bd.WienerModel(random_effects=False), threshold=2)
    assert first_units(Findings.answer(fit, 0.9, None, None, True))[0].text.startswith("is at its limit")
