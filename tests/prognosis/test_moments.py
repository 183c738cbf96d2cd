"""Dates and times in options mean what they would in the fit's own file."""

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd

MARCH = "2027-03-01"


def fitted(times, **reading):
    """Three units that wear by about 1 from one time to the next, and fail 2 steps after the last."""
    steps = np.random.default_rng(0).normal(1, 0.15, (3, len(times)))
    table = pd.DataFrame({"unit": np.repeat(list("abc"), len(times)), "wear": steps.cumsum(axis=1).ravel()})
    fleet = bd.read_fleet(table.assign(**{reading.pop("name", "date"): np.tile(times, 3)}), **reading)
    return bd.fit(fleet, "wiener", len(times) + 2, random_effects=False, method="smc", draws=100, chains=1, seed=1)


def monthly(form, **reading):
    return fitted(pd.date_range("2026-05-01", "2027-01-01", freq="MS").strftime(form), **reading)


@pytest.fixture(scope="module")
def day_first():
    return monthly("%d.%m.%Y", day_first=True)


@pytest.fixture(scope="module")
def by_year():
    return fitted(np.arange(2013, 2021), name="year")


def chances(fit, horizon):
    return fit.rul().probability_within(horizon).tolist()


@pytest.mark.parametrize(
    "answer",
    [
        lambda fit, day: fit.rul().table(horizon=day),
        lambda fit, day: fit.rul(as_of=day).table(),
        lambda fit, day: fit.forecast(day),
        lambda fit, day: bd.work_list(fit, day),
        lambda fit, day: bd.failure_count(fit, day).table(),
        lambda fit, day: bd.renewal_plan(fit, "month", 2, as_of=day).table(),
    ],
)
def test_every_verb_reads_a_date_as_the_file_did(day_first, answer):
    pd.testing.assert_frame_equal(answer(day_first, "01.03.2027"), answer(day_first, pd.Timestamp(MARCH)))


def test_the_order_survives_saving_and_other_forms_are_read(day_first, tmp_path):
    day_first.save(tmp_path / "fit.nc")
    for horizon in ("01/03/27", "1 March 2027", 20270301, "59 days"):
        assert chances(bd.load(tmp_path / "fit.nc"), horizon) == pytest.approx(chances(day_first, 59))
    assert chances(monthly("%m/%d/%Y", day_first=False), "03/01/2027") == pytest.approx(chances(day_first, 59))


def test_a_date_that_the_file_does_not_settle_is_refused(day_first):
    iso = monthly("%Y-%m-%d")
    assert chances(iso, "25.03.2027") == chances(iso, "2027-03-25")
    with pytest.raises(bd.ModelError, match="more than one order"):
        chances(iso, "01.03.2027")
    with pytest.raises(bd.ModelError, match="have the day first"):
        chances(day_first, "03/25/2027")
    for word in ("soon", "", "31.02.2027"):
        with pytest.raises(bd.ModelError, match="no date"):
            chances(day_first, word)
    with pytest.raises(bd.ModelError, match="cannot be counted in km"):
        chances(day_first, "500 km")


def test_on_calendar_years_a_year_is_a_year(by_year, day_first):
    assert chances(by_year, 2022) == chances(by_year, "2022-01-01") == chances(by_year, 731)
    assert by_year.forecast({"a": 2022, "b": 731, "c": "2022 days"})["time"].tolist() == [3287, 3287, 2556 + 2022]
    assert "by 2022-01-01" in bd.failure_count(by_year, 2022).describe()
    assert day_first.forecast(2022)["time"][0] == 245 + 2022
    with pytest.raises(bd.ModelError, match=r'already past.*"2000 days"'):
        chances(by_year, 2000)
    with pytest.warns(bd.DataNote, match='"2 years"'):
        chances(by_year, 2)


def test_a_reading_later_on_the_same_day_is_after_a_time_of_day():
    fit = fitted(pd.date_range("2026-05-06 08:00", periods=8, freq="h"))
    assert fit.rul(as_of="2026-05-06").ppf(0.5) == pytest.approx(fit.rul().ppf(0.5), rel=0.02)
    with pytest.raises(bd.ModelError, match="later reading"):
        fit.rul(as_of="2026-05-06 09:00")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
def test_the_report_and_partitioned_data_read_it_alike(day_first, tmp_path):
    page = bd.write_report(day_first, tmp_path / "page.html", horizon="01.03.2027", as_of="02.01.2027").read_text(
        "utf-8"
    )
    assert f"to fail by {MARCH}" in page
    assert "Life counts from 2027-01-02" in page
    pytest.importorskip("dask")
    table = day_first.fleet.to_frame()
    table = table.assign(
        date=pd.Timestamp("2026-05-01") + pd.to_timedelta(table.pop("time"), "D"), wear=table.pop("value")
    )
    table.to_parquet(tmp_path / "data.parquet")
    bd.write_rul(day_first, tmp_path / "data.parquet", tmp_path / "out", horizon="01.03.2027")
    found = pd.read_parquet(tmp_path / "out").sort_values("unit")["p_fail"]
    assert found.tolist() == pytest.approx(chances(day_first, MARCH), abs=0.02)


def test_later_data_that_show_no_order_keep_the_fits(day_first):
    later = day_first.rul(pd.DataFrame({"unit": "a", "date": ["2027-01-01", "2027-02-01"], "wear": [9.0, 10.0]}))
    assert later.probability_within("01.03.2027").equals(later.probability_within(MARCH))
