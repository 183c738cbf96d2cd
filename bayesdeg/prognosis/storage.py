"""A fit in one NetCDF file, without pickle. docs/saved-fits.md describes the layout."""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdeg._version import __version__
from bayesdeg.data import Fleet, Labels
from bayesdeg.data.writing import replacing
from bayesdeg.errors import FitFileError
from bayesdeg.inference import Draws
from bayesdeg.models import BoundModel
from bayesdeg.models.frame import Frame
from bayesdeg.models.spec import from_spec, to_spec
from bayesdeg.prognosis.averaged import AveragedFit
from bayesdeg.prognosis.export import posterior_dataset, stats_dataset
from bayesdeg.prognosis.fit import Fit
from bayesdeg.prognosis.fitting import PROCESS_FITS
from bayesdeg.prognosis.process_fit import Framed

FORMAT_VERSION = 1
_READING_ARRAYS = ("time", "value", "rows")
_UNIT_ARRAYS = ("end_time", "failed")


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    data, fleet_record = _fleet_group(fit.fleet)
    groups = {"fleet": data}
    record: dict[str, Any] = {"fleet": fleet_record, "notes": fit.notes, "members": []}
    for number, (weight, member) in enumerate(fit.members):
        draws = member.draws
        groups[_name("posterior", number)] = posterior_dataset(member.bound, draws)
        groups[_name("sample_stats", number)] = stats_dataset(draws)
        described = {
            "model": to_spec(member.model),
            "frame": asdict(member.bound.frame),
            "notes": member.notes,
        }
        results = {"method": draws.method, "point": draws.point, "columns": draws.columns, "info": draws.info}
        record["members"].append({"weight": weight, **described, **results})
    if isinstance(fit, AveragedFit):
        record["choice"] = {"explanation": fit.explanation, "candidates": fit.candidates.to_dict("list")}
    text = json.dumps(record, default=_plain).encode()
    groups["record"] = xr.Dataset({"json": ("byte", np.frombuffer(text, np.uint8))})
    stamp = {"format_version": FORMAT_VERSION, "bayesdeg_version": __version__, "sha256": _digest(groups)}
    large = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    encoding = {
        f"/{name}": {key: dict(large) for key, array in group.data_vars.items() if array.size > 10_000}
        for name, group in groups.items()
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=stamp), **groups})
    with replacing(path, FitFileError) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote."""
    if not Path(path).is_file():
        raise FitFileError(f"There is no fit file {path}. Check the path, or make one with `bayesdeg fit`.")
    damaged = f"{path} is damaged or is not a bayesdeg fit ({{}}). Restore it from a copy, or fit again."
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_times=False, decode_timedelta=False) as tree:
            version, digest = int(tree.attrs["format_version"]), tree.attrs.get("sha256")
            if version > FORMAT_VERSION:
                raise FitFileError(
                    f"{path} has format version {version}, newer than the {FORMAT_VERSION} that bayesdeg "
                    f"{__version__} reads. Upgrade bayesdeg."
                )
            groups = {name: child.to_dataset().load() for name, child in tree.children.items()}
    except FitFileError:
        raise
    except Exception as error:  # HDF5 reports damage under many types
        raise FitFileError(damaged.format("it cannot be read as one")) from error
    if digest != _digest(groups):
        raise FitFileError(damaged.format("its checksum does not match"))
    record = json.loads(groups["record"]["json"].values.tobytes())
    fleet = _fleet_from(groups["fleet"], record["fleet"])
    fits = [_member(groups, number, saved, fleet) for number, saved in enumerate(record["members"])]
    if "choice" not in record:
        return fits[0]
    return AveragedFit(
        fits[0].bound,
        fleet,
        fits[0].draws,
        tuple(record["notes"]),
        fits=tuple(fits),
        weights=tuple(saved["weight"] for saved in record["members"]),
        candidates=pd.DataFrame(record["choice"]["candidates"]),
        explanation=record["choice"]["explanation"],
    )


def _member(groups: dict[str, xr.Dataset], number: int, saved: dict[str, Any], fleet: Fleet) -> Fit:
    values, stats = (
        {str(key): array.values for key, array in groups[_name(kind, number)].data_vars.items()}
        for kind in ("posterior", "sample_stats")
    )
    draws = Draws(saved["method"], values, stats, saved["point"], saved["columns"], saved["info"])
    model, frame = from_spec(saved["model"]), Frame.from_dict(saved["frame"])
    if model.family in PROCESS_FITS:
        return PROCESS_FITS[model.family](Framed(model, frame), fleet, draws, tuple(saved["notes"]))
    return Fit(BoundModel(model, frame), fleet, draws, tuple(saved["notes"]))


def _fleet_group(fleet: Fleet) -> tuple[xr.Dataset, dict[str, Any]]:
    """Numbers go into arrays and text into the record. A text covariate is codes with a list of labels."""
    data = xr.Dataset({"offsets": ("edge", fleet.offsets)})
    data.update({name: ("reading", getattr(fleet, name)) for name in _READING_ARRAYS})
    data.update({name: ("unit", getattr(fleet, name)) for name in _UNIT_ARRAYS})
    if fleet.origin is not None:
        data["origin"] = ("unit", fleet.origin.astype("M8[s]").astype(np.int64))  # seconds from 1970
    covariates = []
    for number, (name, cells) in enumerate(fleet.covariates.items()):
        labels = None
        if not (isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "biuf"):
            cells, labels = pd.factorize(cells)
        data[f"covariate_{number}"] = ("reading", np.asarray(cells))
        covariates.append({"name": name, "labels": None if labels is None else list(labels)})
    text = {"units": list(fleet.units), "labels": asdict(fleet.labels), "notes": fleet.notes}
    return data, text | {"covariates": covariates}


def _fleet_from(data: xr.Dataset, record: dict[str, Any]) -> Fleet:
    covariates = pd.DataFrame(index=range(data.sizes["reading"]))
    for number, saved in enumerate(record["covariates"]):
        cells = data[f"covariate_{number}"].values
        covariates[saved["name"]] = (
            cells if saved["labels"] is None else np.array([*saved["labels"], None], object)[cells]
        )
    return Fleet(
        units=np.array(record["units"], object),
        covariates=covariates,
        labels=Labels(**record["labels"] | {"sensors": tuple(record["labels"]["sensors"])}),
        origin=data["origin"].values.astype("M8[s]") if "origin" in data else None,
        notes=tuple(record["notes"]),
        **{name: data[name].values for name in ("offsets", *_READING_ARRAYS, *_UNIT_ARRAYS)},
    )


def _name(kind: str, member: int) -> str:
    """The first member has ArviZ's own group names."""
    return f"{kind}_{member}" if member else kind


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def _digest(groups: dict[str, xr.Dataset]) -> str:
    digest = hashlib.sha256()
    for name in sorted(groups):
        for key in sorted(map(str, groups[name].data_vars)):
            values = groups[name][key].values
            digest.update(f"{name}/{key}{values.shape}".encode())
            digest.update(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()
