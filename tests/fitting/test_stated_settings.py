"""What the user states counts under the default, and what cannot be fitted is refused at once."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesdeg as bd
from bayesdeg.cli import app
from bayesdeg.fitting.automatic.candidates import candidates
from benchmarks.fleets import simulate
from tests.results.kinds import LIMIT, WEAR, fitted, specimens


def counts(fit):
    return {int(np.prod(member.draws.shape)) for _, member in fit.members}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["auto", "auto-specimens"])
def test_draws_count_under_the_default(kind):
    assert counts(fitted(kind)) == {25 * 4}


@pytest.mark.slow
def test_without_them_the_default_takes_its_own_number_which_stated_repeats_the_fit():
    usual = bd.fit(WEAR, threshold=LIMIT, seed=1)
    assert counts(usual) == {1600}
    assert bd.fit(WEAR, threshold=LIMIT, seed=1, method="smc", draws=1600, chains=1).summary().equals(usual.summary())
    assert counts(bd.fit(specimens(), threshold=12, seed=1)) == {1000}


@pytest.mark.slow
def test_draws_count_where_the_chosen_models_are_fitted_again():
    assert counts(bd.fit(simulate("gamma", units=90, readings=4), threshold=LIMIT, seed=1, draws=130, chains=1)) == {
        130
    }


@pytest.mark.slow
def test_draws_count_on_the_command_line(tmp_path):
    WEAR.to_frame().to_csv(tmp_path / "wear.csv", index=False)
    words = ["fit", tmp_path / "wear.csv", "--threshold", LIMIT, "--draws", 401, "--chains", 3, "-o", tmp_path / "f.nc"]
    assert CliRunner().invoke(app, list(map(str, words))).exit_code == 0
    assert counts(bd.load(tmp_path / "f.nc")) == {1203}


def test_the_command_line_fits_a_model_without_remaining_lives(tmp_path):
    WEAR.to_frame().to_csv(tmp_path / "wear.csv", index=False)
    words = ["fit", tmp_path / "wear.csv", "--threshold", LIMIT, "--model", "pseudo", "-o", tmp_path / "f.nc"]
    result = CliRunner().invoke(app, list(map(str, words)))
    assert result.exit_code == 0
    assert "Next: bayesdeg life" in result.output


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"priors": {"sigma": 0.4}}, 'The cause is the prior on "sigma"'),
        ({"priors": {"rate": 4.0}}, 'The cause is the prior on "rate"'),
        ({"priors": {"shape": 4.0}}, "in place of its usual candidates"),
        ({"random_volatility": True}, 'no option "random_volatility"'),
        ({"priors": {"shock_rate": 0.1}}, "left out 5 of its 7 flexible models"),
    ],
)
def test_a_prior_or_option_that_changes_the_candidates_is_reported(options, told):
    (note,) = candidates(WEAR, LIMIT, None, options)[1]
    assert told in note


@pytest.mark.parametrize("options", [{}, {"priors": {"noise": 0.1}}, {"time_scale": "linear"}])
def test_nothing_is_said_otherwise(options):
    assert candidates(WEAR, LIMIT, None, options)[1] == []


@pytest.mark.slow
def test_the_fit_warns_of_it_and_keeps_the_note():
    with pytest.warns(bd.DataNote, match='prior on "rate"'):
        fit = bd.fit(WEAR, threshold=LIMIT, seed=1, draws=25, priors={"rate": "LogNormal(1, 1)"})
    assert 'prior on "rate"' in fit.notes[0]


@pytest.mark.parametrize(
    ("model", "method"),
    [("auto", None), ("gamma", "nuts"), ("gamma", "smc"), ("gamma", "mle"), ("gamma", "gmm"), ("pseudo", None)],
)
def test_too_many_draws_are_refused(model, method):
    with pytest.raises(bd.ModelError, match=r"draws is 100,000,000 .* Give fewer draws"):
        bd.fit(WEAR, model, LIMIT, method=method, draws=10**8)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["auto", "wiener"])
@pytest.mark.parametrize("how", [{"groups": ["batch"]}, {"covariates": {"batch": "categorical"}}])
def test_a_column_with_too_many_levels_is_refused(model, how):
    fleet = simulate("gamma", units=450, readings=2)
    fleet = replace(fleet, covariates=pd.DataFrame({"batch": fleet.owner}))
    with pytest.raises(bd.UnsupportedError, match=r'Column "batch" has 450 levels.*Merge them'):
        bd.fit(fleet, model, LIMIT, **how)


def test_running_out_of_memory_has_a_remedy(monkeypatch):
    monkeypatch.setattr("bayesdeg.fitting.named.estimate", lambda *_: np.empty(2**58))
    with pytest.raises(bd.ModelError, match="ran out of memory"):
        bd.fit(WEAR, "gamma", LIMIT)
