import json
from dataclasses import asdict
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import bayesdeg as bd
from bayesdeg.results.saved import FORMAT_VERSION, saving
from benchmarks.fleets import simulate


@pytest.fixture
def saved(tmp_path):
    fit = bd.fit(simulate("gamma", units=5), "gamma", 12, method="mle", seed=1, draws=100)
    fit.save(tmp_path / "fit.nc")
    return fit, tmp_path / "fit.nc"


def test_a_classical_fit_comes_back_whole(saved):
    fit, path = saved
    again = bd.load(path)
    assert again.aic == fit.aic
    assert again.lifetime().percentiles().equals(fit.lifetime().percentiles())


def test_a_newer_format_is_refused(saved):
    with h5py.File(saved[1], "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(bd.FitFileError, match=r"version 99, newer.*Upgrade"):
        bd.load(saved[1])


@pytest.mark.parametrize("damage", ["empty", "text", "truncated", "flipped", "foreign"])
def test_a_damaged_file_is_refused(saved, damage):
    fit, path = saved
    whole = path.read_bytes()
    draw = fit.draws.values["shape"][0, 7].tobytes()
    if damage == "foreign":
        xr.Dataset({"x": ("x", np.arange(3))}).to_netcdf(path, engine="h5netcdf")
    else:
        changed = {
            "empty": b"",
            "text": b"unit,time\n",
            "truncated": whole[:-2000],
            "flipped": whole.replace(draw, bytes(8)),
        }
        path.write_bytes(changed[damage])
    with pytest.raises(bd.FitFileError, match="damaged or is not a bayesdeg fit"):
        bd.load(path)


@pytest.mark.parametrize("key", ["members", "fleet", "notes"])
def test_a_missing_key_is_named(saved, monkeypatch, key):
    fit, path = saved
    groups, record = saving._packed(bd.load(path), path)
    del record[key]
    monkeypatch.setattr(saving, "_packed", lambda *_: (groups, record))
    fit.save(path)
    with pytest.raises(bd.FitFileError, match=f"damaged.*it lacks '{key}'"):
        bd.load(path)


def test_a_huge_empty_dataset_is_refused_before_it_is_read(saved):
    with h5py.File(saved[1], "r+") as file:
        file["fleet"].create_dataset("empty", (10**12,), "f8", chunks=(1000,))
    with pytest.raises(bd.FitFileError, match="declares more data"):
        bd.load(saved[1])


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 5000 + "]" * 5000, "noise" + ".a" * 20 + " = 1", "a" + ".a" * 10**5 + " = 1"],
    ids=["arrays", "tables", "long"],
)
def test_a_deeply_nested_model_file_is_refused(tmp_path, text):
    (path := tmp_path / "model.toml").write_text(f'family = "wiener"\n{text}')
    with pytest.raises(bd.ModelError, match="too deeply nested"):
        bd.fit(simulate("gamma", units=5), path, 12)


def test_an_interrupted_save_leaves_the_earlier_file(saved, monkeypatch):
    fit, path = saved
    before = path.read_bytes()

    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.fsync", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_missing_places_are_named(saved, tmp_path):
    with pytest.raises(bd.FitFileError, match="folder is missing"):
        saved[0].save(tmp_path / "no" / "fit.nc")
    with pytest.raises(bd.FitFileError, match="no fit file"):
        bd.load(tmp_path / "other.nc")


@pytest.mark.parametrize(
    ("name", "medians"),
    [
        ("v1_auto", [13.738, 10.414, 7.075, 11.077]),  # these three were saved under PyMC 5
        ("v1_empirical", [10.942, 9.448, 7.44, 9.776]),
        ("v1_clash", [14.675, 11.764, 11.447, 8.693]),  # a group column named "drift"
        ("v1_grouped", [11.348, 9.766, 5.989, 9.416]),  # and these under PyMC 6
        ("v1_sensors", [12.338, 10.001, 7.407, 10.481]),
    ],
)
@pytest.mark.filterwarnings("ignore::bayesdeg.errors.AccuracyWarning")
def test_files_of_every_released_format_still_open(name, medians):
    """Never write these files again: a new format adds its own beside them."""
    fit = bd.load(Path(__file__).parent / "saved" / f"{name}.nc")
    np.testing.assert_allclose(fit.rul().ppf(0.5), medians, rtol=0.01)
    assert fit.fleet.n_readings == 20
    assert len(fit.summary())
    assert fit.idata is not None


@pytest.mark.parametrize(
    ("name", "medians"),
    [("v2_auto", [2.43, 4.069, 5.473, 1.003]), ("v2_names", [13.371, 15.473, 13.382, 10.632])],
)
def test_files_of_format_2_still_open(name, medians):
    """Their lives are simulated, so they are held to the Monte Carlo error of that."""
    fit = bd.load(Path(__file__).parent / "saved" / f"{name}.nc")
    units = fit.fleet if name == "v2_names" else simulate("gamma", units=4, readings=4)
    np.testing.assert_allclose(fit.rul(units.until(3)).ppf(0.5), medians, rtol=0.02)
    assert len(fit.summary())
    assert fit.idata is not None


@pytest.mark.parametrize(
    ("name", "life", "flags"),
    [
        ("v2_field", 29.27, ["a reading was set aside", "", ""]),
        ("v2_index", 49.49, ["", "", ""]),
        ("v2_limits", 8.49, ["", "", "wear: has sped up lately"]),
        ("v2_specimens", 9.44, None),
    ],
)
def test_files_with_prepared_readings_still_open(name, life, flags):
    """Own limits with a repair and a suspect reading; a health index; two limits; a destructive test."""
    fit = bd.load(Path(__file__).parent / "saved" / f"{name}.nc")
    assert fit.lifetime().ppf(0.5) == pytest.approx(life, rel=0.02)
    assert len(fit.summary())
    assert flags is None or fit.rul().flags.tolist() == flags


@pytest.mark.parametrize(
    ("name", "medians"),
    [("v3_auto", [4.929, 7.176, 1.264]), ("v3_gamma", [5.089, 9.354, 1.171])],  # saved under PyMC 5, and under 6
)
def test_files_of_format_3_still_open_and_screen_new_readings(name, medians):
    fit = bd.load(Path(__file__).parent / "saved" / f"{name}.nc")
    table = simulate("gamma", 2, units=3, readings=8).to_frame()
    table.loc[4, "value"] = -999
    rul = fit.rul(table)
    np.testing.assert_allclose(rul.ppf(0.5), medians, rtol=0.02)
    assert fit.suspects["row"].tolist() == [14]
    assert rul.flags.tolist() == ["a reading was set aside", "", ""]


SAVED = Path(__file__).parent / "saved"
ANSWERS = {
    name: answers
    for path in sorted(SAVED.glob("v*_answers.json"))
    for name, answers in json.loads(path.read_text("utf-8")).items()
}


def test_names_that_netcdf_forbids_still_open_in_format_3():
    fit = bd.load(SAVED / "v3_names.nc")
    medians = fit.summary().loc[["%RH_effect", "(site/line)_effect[a/b]"], "median"]
    np.testing.assert_allclose(medians, [-0.212533, -0.029816], atol=1e-6)
    np.testing.assert_allclose(fit.rul().ppf(0.5), [6.835, 3.796, 5.062, 6.755, 2.123, 6.277], rtol=0.02)
    assert fit.draws.sample_stats["diverging"].dtype == bool


@pytest.mark.parametrize(("version", "chance"), [(8, 1 / 3), (9, 1 / 3), (10, 1 / 2)])
def test_a_saved_fit_keeps_its_chance_that_a_sudden_step_lasts(version, chance):
    correction = bd.load(SAVED / f"v{version}_auto.nc").correction
    assert correction.chance_of_lasting(np.ones(1)) == pytest.approx(chance)


def test_the_present_format_has_samples():
    assert any(name.startswith(f"v{FORMAT_VERSION}_") for name in ANSWERS), "run python -m tests.results.write_samples"


@pytest.mark.parametrize("name", ANSWERS)
@pytest.mark.slow
def test_files_from_format_4_on_give_the_answers_that_they_gave_before_saving(name):
    fit, answers = bd.load(SAVED / f"{name}.nc"), ANSWERS[name]
    assert fit.fleet.n_readings == answers["readings"]
    assert (fit.fleet.log.rows.tolist() if fit.fleet.log else []) == answers["rows_without_reading"]
    assert list(fit.fleet.units) == list(answers["medians"])
    # As chances, because a median is ill defined where a cleaning leaves the distribution flat.
    medians = np.array(list(answers["medians"].values()))[:, None]
    expected = np.select([np.isnan(medians), np.equal(medians, 0)], [np.nan, 1.0], 0.5)  # removed, failed or running
    assert fit.rul(draws=2048).cdf_at(medians) == pytest.approx(expected, abs=0.03, nan_ok=True)
    assert len(fit.summary())
    # Its own table is read as it was before the fit.
    kept = ~np.isnan(medians[:, 0])  # the table holds no record of a removal or a failure
    own = fit.rul(fit.fleet.without_records()) if fit.fails_suddenly else fit.rul()
    assert fit.rul(SAVED / f"{name}.csv").ppf(0.5)[kept] == pytest.approx(own.ppf(0.5)[kept])


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.nc")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_file_of_any_format_is_saved_again_whole(path, tmp_path):
    def plain(fit):
        fleet, saved = fit.fleet, fit.predictor.saved()
        return {
            "members": [(w, m.model, m.frame, asdict(m.draws), m.notes, m.own_record) for w, m in saved.members],
            "fleet": (fleet.to_frame().to_csv(), fleet.marks, fleet.end_time, fleet.origin, fleet.labels),
            "rest": ([note.to_dict() for note in fit.notes], json.dumps(asdict(fit.preparation)), saved.choice),
            "parts": {name: plain(part) for name, part in saved.measures.items()},
        }

    saving.write(first := bd.load(path), tmp_path / "again.nc")
    np.testing.assert_equal(plain(bd.load(tmp_path / "again.nc")), plain(first))
