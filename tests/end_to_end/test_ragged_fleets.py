"""Whatever the fleet, every answer is one that can be used, or a refusal in the user's words."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd

MODELS = [
    ("auto", {}),
    ("wiener", {}),
    ("gamma", {"noise": True}),
    ("path", {}),
    ("auto", {}),
    ("gamma", {}),
    ("ig", {}),
    ("wiener", {"noise": True, "time_scale": "power"}),
    ("ou", {}),
    ("own-clock", {}),
    ("wandering", {}),
    ("pseudo", {}),
    ("empirical", {}),
    ("destructive", {}),
    ("ig", {"noise": True}),
]
# The checks of a process's own parameters, which a user who gave only readings cannot act on.
INTERNAL = re.compile(r"\bnan\b|NaN|at index|Process:|Trend:|Time:|must be finite|must broadcast")


def ragged(seed):
    """A table, its limit and its direction. Each kind of trouble comes in some fleets, and there on some units."""
    rng = np.random.default_rng(seed)
    single, flat, tied, late, worn = rng.choice([0, 0, 0.2, 0.7], 5)
    noise, rounding = rng.choice([0, 0.02, 0.3]), rng.choice([0, 0, 0.1, 1])
    is_regular, parts = rng.random() < 0.5, []
    for unit in range(rng.choice([1, 2, 4, 8, 12])):
        count = 1 if rng.random() < single else rng.integers(2, 9)
        gaps = np.ones(count) if is_regular else rng.gamma(2, 0.5, count)
        gaps[rng.random(count) < tied / 2] = 0
        gaps[0] = rng.uniform(0, 8) * (rng.random() < late)
        rate = rng.lognormal(0, 0.4) * (rng.random() >= flat)
        level = rng.uniform(0, 14) * (rng.random() < worn) + rate * np.cumsum(rng.gamma(8 * gaps, 1 / 8))
        level = level + rng.normal(0, noise, count)
        level = np.round(level / rounding) * rounding if rounding else level
        parts.append(pd.DataFrame({"unit": f"U{unit}", "time": np.cumsum(gaps), "value": level}))
    table, sign, origin = pd.concat(parts, ignore_index=True), rng.choice([1, -1]), rng.choice([0, 1, 30])
    table = table.assign(time=table.time * rng.choice([1, 1000]), value=origin + sign * table.value)
    direction = ("up" if sign > 0 else "down") if rng.random() < 0.5 else None
    return table, float(origin + sign * rng.choice([3, 10, 10])), direction


def check_lives(lives, span, name):
    """`lives` has rows of rising quantiles. A life is zero, or else not absurdly far below the ages in the data."""
    assert not np.isnan(lives).any(), f"{name} is NaN"
    assert (lives[:, 1:] >= lives[:, :-1]).all(), f"{name} is out of order"
    assert ((lives == 0) | (lives > 1e-30 * span)).all(), f"{name} is vanishingly small"
    assert (np.isinf(lives) | (lives < 1e30 * span)).all(), f"{name} is astronomically large"


def check_rul(fit, span):
    table = fit.rul().table()
    lives = table[["rul_lower", "rul_median", "rul_upper"]].to_numpy()
    check_lives(lives, span, "RUL")
    assert table.p_never.between(0, 1).all(), "p_never is no chance"
    assert (np.isfinite(lives) | (table.p_never.to_numpy()[:, None] > [0.949, 0.499, 0.049])).all(), "RUL is inf"
    assert (table.rul_mean >= 0).all(), "the mean is NaN or negative"
    assert (np.isfinite(table.rul_mean) | (table.p_never > 0)).all(), "the mean is inf"
    assert (lives[table.status == "failed"] == 0).all(), "a failed unit has life left"


def check_lifetime(fit, span):
    lifetime = fit.lifetime()
    table = lifetime.percentiles()
    check_lives(table[["lower", "upper"]].to_numpy(), span, "a percentile's interval")
    check_lives(table[["time", "predictive"]].to_numpy().T, span, "a percentile")
    assert (np.isfinite(table.predictive) | (lifetime.p_never > 0.999 - table.percentile / 100)).all(), "life is inf"


def check_forecast(fit, span):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", bd.DataNote)
        values = fit.forecast(span / 2)[["lower", "median", "upper"]].to_numpy(float)
    if any("no forecast for" in str(note.message) for note in notes):  # refused by name, for units that failed long ago
        values = values[~(np.isnan(values).all(axis=1) & fit.rul().failed)]
    assert np.isfinite(values).all(), "a forecast is not finite"
    assert (np.diff(values) >= 0).all(), "a forecast is out of order"


def answers_given(seed):
    """How many of the three answers were given, and not refused."""
    (table, limit, direction), (model, options) = ragged(seed), MODELS[seed % len(MODELS)]
    if model not in ("auto", "pseudo", "empirical"):
        options = options | {"method": "mle" if seed % 4 == 3 else "smc", "draws": 100, "chains": 1}
    if model == "destructive":
        table = table.assign(unit=table.index)

    def unless_refused(call, *arguments):
        try:
            return call(*arguments) or True
        except bd.BayesdegError as error:
            assert not INTERNAL.search(str(error)), f"not in the user's words: {error}"
            return False

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bd.BayesdegWarning)
        fit = unless_refused(lambda: bd.fit(table, model, limit, direction=direction, seed=1, **options))
        checks = (check_rul, check_lifetime, check_forecast) if fit else ()
        return sum(unless_refused(check, fit, table.time.max() or 1.0) for check in checks)


@pytest.mark.parametrize("seeds", [range(1, 8), pytest.param(range(8, 121), marks=pytest.mark.slow)], ids=str)
def test_every_answer_is_usable_or_refused_by_name(seeds):
    given = 0
    for seed in seeds:
        try:
            given += answers_given(seed)
        except Exception as error:
            error.add_note(f"seed {seed}: {MODELS[seed % len(MODELS)]}")
            raise
    assert given > len(seeds), "refusing nearly everything is no way to pass"
