"""Write a fit's contents to one NetCDF file."""

from __future__ import annotations

import json
import os
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdeg._version import __version__
from bayesdeg.data import Fleet
from bayesdeg.data.writing import replacing
from bayesdeg.errors import FitFileError
from bayesdeg.models.registry import to_spec
from bayesdeg.models.specification import Specification
from bayesdeg.results.export import posterior_dataset, stats_dataset
from bayesdeg.results.migrations import FORMAT_VERSION
from bayesdeg.results.storage import READING_ARRAYS, UNIT_ARRAYS, Contents, checksum, group_name


def _packed(contents: Contents, path: object) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    data, fleet_record = _fleet_group(contents.fleet)
    groups = {"fleet": data}
    record: dict[str, Any] = {"fleet": fleet_record, "notes": contents.notes, "members": []}
    record["preparation"] = asdict(contents.preparation)
    for number, member in enumerate(contents.members):
        draws, spec = member.draws, to_spec(member.model)
        _check_options(member.model, spec, path)
        groups[group_name("posterior", number)] = posterior_dataset(member.frame, draws)
        groups[group_name("sample_stats", number)] = stats_dataset(draws)
        described = {"weight": member.weight, "model": spec, "frame": asdict(member.frame), "notes": member.notes}
        results = {"method": draws.method, "point": draws.point, "columns": draws.columns, "info": draws.info}
        record["members"].append({**described, **results, "parameters": list(draws.values)})
    if contents.choice is not None:
        record["choice"] = contents.choice
    for number, (name, part) in enumerate(contents.parts.items()):
        own, record.setdefault("parts", {})[name] = _packed(part, path)
        groups |= {f"measure_{number}_{key}": group for key, group in own.items()}
    return groups, record


def write(contents: Contents, path: str | os.PathLike[str]) -> None:
    groups, record = _packed(contents, path)
    text = json.dumps(record, default=_plain).encode()
    groups["record"] = xr.Dataset({"json": ("byte", np.frombuffer(text, np.uint8))})
    arrays = {name: {str(key): array.values for key, array in group.items()} for name, group in groups.items()}
    stamp = {"format_version": FORMAT_VERSION, "bayesdeg_version": __version__, "sha256": checksum(arrays)}
    large = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    encoding = {
        f"/{name}": {key: dict(large) for key, array in group.data_vars.items() if array.size > 10_000}
        for name, group in groups.items()
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=stamp), **groups})
    with replacing(path, FitFileError) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def _check_options(model: Specification, spec: dict[str, Any], path: object) -> None:
    """A user's model may have an option that JSON would silently turn into something else."""

    def refuse(value: Any) -> Any:
        if isinstance(value, np.generic | np.ndarray):
            return value.tolist()
        raise FitFileError(
            f"Cannot save {path}: an option of the {model.title} model is {value!r}. Use numbers, text and lists."
        )

    json.dumps(spec, default=refuse)


def _fleet_group(fleet: Fleet) -> tuple[xr.Dataset, dict[str, Any]]:
    """Numbers go into arrays and text into the record. A text covariate is codes with a list of labels."""
    data = xr.Dataset({"offsets": ("edge", fleet.offsets)})
    data.update({name: ("reading", getattr(fleet, name)) for name in READING_ARRAYS})
    data.update({name: ("unit", getattr(fleet, name)) for name in UNIT_ARRAYS})
    if fleet.origin is not None:
        data["origin"] = ("unit", fleet.origin.astype("M8[s]").astype(np.int64))  # seconds from 1970
    data.update({f"mark_{name}": ("reading", values) for name, values in fleet.marks.items()})
    covariates = []
    for number, (name, cells) in enumerate(fleet.covariates.items()):
        labels = None
        if not (isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "biuf"):
            cells, labels = pd.factorize(cells)
        data[f"covariate_{number}"] = ("reading", np.asarray(cells))
        covariates.append({"name": name, "labels": None if labels is None else list(labels)})
    text = {"units": list(fleet.units), "labels": asdict(fleet.labels), "notes": fleet.notes}
    return data, text | {"covariates": covariates}


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)
