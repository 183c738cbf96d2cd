"""The joint likelihood of readings and records, against brute force and published estimates."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdeg as bd
from bayesdeg.models import BoundModel, as_model
from benchmarks.sudden_fleets import World

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.errors.BayesdegWarning")

READINGS = pd.DataFrame(
    {
        "unit": list("AAABBBCCDDD"),
        "time": [0, 1, 2, 0, 1.5, 2.5, 1, 2, 0, 0.5, 1],
        "value": [0.1, 1.2, 1.9, -0.2, 1.1, 2.4, 1.3, 2.5, 0.3, 0.5, 0.7],
        "load": [1, 1, 1, 2, 2, 2, 3, 3, 1, 1, 1],
    }
)
LINE = {"start": 0.0, "start_spread": 0.3, "slope": 1.0, "slope_spread": 0.3, "correlation": 0.4, "noise": 0.2}
HAZARD = {"association": 0.7, "hazard_rate": 0.3, "hazard_shape": 1.4}
STRAYS = {"stray_spread": 0.25, "reversion": 1.5}
AGES = np.linspace(0, 4, 161)


def by_brute_force(fleet, bound, values):
    """Paths on a fine grid are drawn given each unit's readings, and its record is scored along each."""
    rng, hazard, unit_of_time = np.random.default_rng(0), bound.model.failure_rule.hazard, bound.frame.time_unit
    shared = values["correlation"] * values["start_spread"] * values["slope_spread"]
    slope_row, terms = shared + values["slope_spread"] ** 2 * AGES, np.column_stack([np.ones_like(AGES), AGES])
    lines = terms @ [[values["start_spread"] ** 2, shared], [shared, values["slope_spread"] ** 2]] @ terms.T
    strays = values.get("stray_spread", 0) ** 2 * np.exp(-values.get("reversion", 0) * abs(AGES - AGES[:, None]))
    # The last entry is the slope.
    mean = np.append(values["start"] + values["slope"] * AGES, values["slope"])
    covariance = np.block([[lines + strays, slope_row[:, None]], [slope_row, values["slope_spread"] ** 2]])

    def hazards(mean, covariance, load):
        variances, axes = np.linalg.eigh(covariance)
        scores = rng.standard_normal((3000, len(mean)))
        paths = mean + np.vstack([scores, -scores]) @ (axes * np.sqrt(np.maximum(variances, 0))).T
        risk = values["association"] * (paths[:, :-1] - bound.frame.scale.reading(np, hazard.level))
        risk += values.get("rate_association", 0) * paths[:, -1:]
        risk += sum(values[term.name] * (load - term.centre) for term in bound.frame.hazard_terms)
        rates = (
            values["hazard_rate"] * (AGES / hazard.age / unit_of_time) ** (values["hazard_shape"] - 1) * np.exp(risk)
        )
        return rates, np.exp(-(np.cumsum(rates, axis=1) - (rates + rates[:, :1]) / 2) * AGES[1])

    found = []
    for unit, (_, own) in enumerate(READINGS.groupby("unit")):
        at, end = np.searchsorted(AGES, own["time"] - 1e-9), np.searchsorted(AGES, fleet.end_time[unit] - 1e-9)
        read = covariance[np.ix_(at, at)] + values["noise"] ** 2 * np.eye(len(at))
        gain, load = covariance[:, at] @ np.linalg.inv(read), own["load"].iloc[0]
        rates, lasting = hazards(mean + gain @ (own["value"] - mean[at]), covariance - gain @ covariance[at], load)
        record = lasting[:, end] * (rates[:, end] if fleet.failed[unit] else 1)
        if np.isfinite(fleet.last_running[unit]):
            record = lasting[:, np.searchsorted(AGES, fleet.last_running[unit] - 1e-9)] - lasting[:, end]
        entered = hazards(mean, covariance, load)[1][:, at[0]].mean()
        found.append(stats.multivariate_normal(mean[at], read).logpdf(own["value"]) + np.log(record.mean() / entered))
    return np.array(found)


@pytest.mark.parametrize("strays", [False, True])
def test_exact_windowed_censored_and_late_records_agree_with_brute_force(strays):
    fleet = bd.read_fleet(READINGS, value="value").with_records(
        list("ABCD"), [3, 3.5, 2.5, 4], [True, True, True, False], last_running=[np.nan, 3, np.nan, np.nan]
    )
    values = LINE | HAZARD | (STRAYS | {"rate_association": 0.5, "load_association": 0.3} if strays else {})
    model = as_model("line", strays=strays, sudden=True, hazard_on=["level", "rate", "load"] if strays else "level")
    bound = BoundModel.of(fleet, model, None)
    theta = bound.theta({name: np.full((1, 1), value) for name, value in values.items()})
    found = bound.log_likelihood(theta, bound.panel(fleet))[0]
    np.testing.assert_allclose(found, by_brute_force(fleet, bound, values), atol=0.02)


@pytest.mark.parametrize(("model", "options"), [("gamma", {}), ("wiener", {"noise": True}), ("line", {"strays": True})])
def test_the_outcomes_of_a_unit_have_chances_that_sum_to_one(model, options):
    """Beside a limit, over both causes: as exact records on a grid of ages, and as one window."""
    fit = bd.fit(World("gamma", noise=0, limit=5).fleet(40, 6, 1), model, 5, sudden=True, method="mle", **options)
    bound, theta, ages = fit.bound, fit.plug_in().forecaster.theta, np.linspace(3, 5, 41)

    def chance(ends, failed=True, **details):
        count = np.size(ends)
        fleet = bd.Fleet.from_arrays(np.repeat(range(count), 3), [0, 1.5, 3] * count, [0, 1.7, 3.3] * count)
        return np.exp(
            bound.log_likelihood(theta, bound.panel(fleet.with_records(fleet.units, ends, failed, **details)))[0]
        )

    whole, lasting = chance(3, False)[0], chance(5, False)[0]
    assert chance(5, last_running=3)[0] + lasting == pytest.approx(whole, rel=1e-3)
    np.testing.assert_allclose(chance(ages, cause="sudden") + chance(ages, cause="limit"), chance(ages), rtol=1e-6)
    assert np.trapezoid(chance(ages), ages) + lasting == pytest.approx(whole, rel=0.08)


def test_a_gamma_process_may_jump_to_its_limit():
    """With a hazard of age alone, each record's chance is a gamma tail times a Weibull survival."""
    fleet = bd.Fleet.from_arrays(np.repeat(range(4), 2), [0, 3] * 4, [0, 4.0] * 4)
    causes, ran = ["limit", "sudden", "", "limit"], [np.nan, np.nan, np.nan, 3.1]
    fleet = fleet.with_records(fleet.units, 3.2, [True, True, False, True], cause=causes, last_running=ran)
    bound = BoundModel.of(fleet, as_model("gamma", random_effects=False, sudden=True, hazard_on=[]), 5)
    values = {"shape": 4.0, "rate": 5.0, "hazard_rate": 0.1, "hazard_shape": 1.0}
    theta = bound.theta({name: np.full((1, 1), value) for name, value in values.items()})

    def short(age):
        return stats.gamma(4 * (age - 3), scale=1 / 5).cdf(1)

    crossing = (short(3.2 - 1e-5) - short(3.2 + 1e-5)) / 2e-5
    records = [crossing, 0.1 * short(3.2), short(3.2), (short(3.1) - short(3.2)) * np.exp(0.1 * 0.05)]
    wanted = stats.gamma(12, scale=1 / 5).logpdf(4) + np.log(records) - 0.1 * 3.2
    np.testing.assert_allclose(bound.log_likelihood(theta, bound.panel(fleet))[0], wanted, atol=2e-3)


@pytest.mark.slow
def test_nuts_samples_the_same_posterior_as_smc():
    fleet = World(rate=0.03).fleet(20, 5, 1, spacing=1)
    how = {"sudden": True, "noise": True, "seed": 1, "draws": 1000, "chains": 2}
    nuts, smc = (bd.fit(fleet, "wiener", method=method, tune=400, **how).summary() for method in ("nuts", "smc"))
    np.testing.assert_array_less(abs(nuts["mean"] - smc["mean"]), 0.35 * smc["sd"])


@pytest.mark.parametrize(("method", "centre", "spread"), [("mle", "estimate", "se"), ("smc", "median", "sd")])
def test_bilirubin_gives_the_estimates_of_surpyval_and_jm(reference_data, method, centre, spread):
    files = [folder / "pbc_bilirubin.csv" for folder in (reference_data, reference_data.parent / "sudden")]
    if not (file := next(filter(lambda path: path.exists(), files), None)):
        pytest.skip("the reference data lack pbc_bilirubin.csv, the Mayo Clinic's PBC trial")
    table = pd.read_csv(file)
    records = table.groupby("unit", as_index=False)[["end_time", "failed"]].first()
    fleet = bd.read_fleet(table[["unit", "time", "value"]], failures=records)
    fit = bd.fit(fleet, "line", transform="log", sudden=True, method=method, suspects="keep", seed=1, draws=250)
    summary = fit.summary()
    wanted = pd.Series(
        {"association": 1.240, "hazard_shape": 1.02, "noise": 0.347, "slope": 0.185, "correlation": 0.43}
    )
    allowed = (0.1 if method == "mle" else 0.3) * summary.loc[wanted.index, spread]
    np.testing.assert_array_less(abs(summary.loc[wanted.index, centre] - wanted), allowed)
    assert summary.loc["association", spread] == pytest.approx(0.093, rel=0.02 if method == "mle" else 0.1)


@pytest.mark.filterwarnings("ignore::bayesdeg.errors.BayesdegWarning")
def test_the_likelihood_with_repairs_does_not_depend_on_the_unit_of_time():
    readings, records = World(association=0.5, rate=0.03, limit=6.0).tables(24, 5, 1)
    readings = readings.assign(repaired=readings["time"] == 2, value=readings["value"] - (readings["time"] >= 2))

    def scores(factor):
        tables = (own.assign(time=factor * own["time"]) for own in (readings, records[["unit", "time", "failed"]]))
        fleet = bd.read_fleet(next(tables), value="value", repairs="repaired", failures=next(tables))
        values = {"slope": 1 / factor, "slope_spread": 0.3 / factor, "noise": 0.3, "repair_effect": 0}
        values |= {"association": 0.5, "hazard_rate": 0.2 / factor, "hazard_shape": 1.2}
        found = bd.log_likelihood(fleet, bd.LineModel(sudden=True), values, threshold=None)
        return found + fleet.failed * np.log(factor)

    for factor in (7, 24, 100):
        np.testing.assert_allclose(scores(factor), scores(1), rtol=1e-9)
