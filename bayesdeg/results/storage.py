"""A fit in one NetCDF file, without pickle. docs/saved-fits.md describes the layout."""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdeg._version import __version__
from bayesdeg.data import Fleet, Labels
from bayesdeg.data.preparing.preparation import Preparation
from bayesdeg.data.writing import replacing
from bayesdeg.errors import FitFileError, ModelError
from bayesdeg.inference import Draws
from bayesdeg.models.frame import Frame
from bayesdeg.models.parts.names import variable_name
from bayesdeg.models.registry import families, from_spec, to_spec
from bayesdeg.models.specification import Specification
from bayesdeg.results.export import posterior_dataset, stats_dataset
from bayesdeg.results.migrations import FORMAT_VERSION, migrated, migrated_preparation

_READING_ARRAYS = ("time", "value", "rows")
_UNIT_ARRAYS = ("end_time", "failed")


@dataclass(frozen=True)
class Member:
    weight: float
    model: Specification
    frame: Frame
    draws: Draws
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Contents:
    """What a file holds. `choice` is the account of an automatic choice.

    With limits on several measures, `parts` holds each one's fit, and `choice` their correlations.
    """

    fleet: Fleet
    members: list[Member]
    notes: tuple[str, ...]
    preparation: Preparation
    choice: dict[str, Any] | None = None
    parts: dict[str, Contents] = field(default_factory=dict)


def _packed(contents: Contents, path: object) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    data, fleet_record = _fleet_group(contents.fleet)
    groups = {"fleet": data}
    record: dict[str, Any] = {"fleet": fleet_record, "notes": contents.notes, "members": []}
    record["preparation"] = asdict(contents.preparation)
    for number, member in enumerate(contents.members):
        draws, spec = member.draws, to_spec(member.model)
        _check_options(member.model, spec, path)
        groups[_name("posterior", number)] = posterior_dataset(member.frame, draws)
        groups[_name("sample_stats", number)] = stats_dataset(draws)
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
    stamp = {"format_version": FORMAT_VERSION, "bayesdeg_version": __version__, "sha256": _digest(groups)}
    large = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    encoding = {
        f"/{name}": {key: dict(large) for key, array in group.data_vars.items() if array.size > 10_000}
        for name, group in groups.items()
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=stamp), **groups})
    with replacing(path, FitFileError) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def read(path: str | os.PathLike[str]) -> Contents:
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
    return _unpacked(groups, json.loads(groups["record"]["json"].values.tobytes()), version, path)


def _unpacked(groups: dict[str, xr.Dataset], record: dict[str, Any], version: int, path: object) -> Contents:
    parts = {}
    for number, (name, part) in enumerate(record.get("parts", {}).items()):
        prefix = f"measure_{number}_"
        own = {key.removeprefix(prefix): group for key, group in groups.items() if key.startswith(prefix)}
        parts[name] = _unpacked(own, part, version, path)
    members = [_member(groups, number, saved, version, path) for number, saved in enumerate(record["members"])]
    fleet = _fleet_from(groups["fleet"], record["fleet"])
    preparation = Preparation.from_dict(migrated_preparation(version, record.get("preparation", {}), fleet))
    return Contents(fleet, members, tuple(record["notes"]), preparation, record.get("choice"), parts)


def _member(groups: dict[str, xr.Dataset], number: int, saved: dict[str, Any], version: int, path: object) -> Member:
    values, stats = (
        {str(key): array.values for key, array in groups[_name(kind, number)].variables.items() if array.ndim > 1}
        for kind in ("posterior", "sample_stats")
    )
    if (family := saved["model"]["family"]) not in families():
        raise FitFileError(
            f'{path} holds a fit of the model "{family}", which is not built in. Import the module that defines its '
            "class before loading (on the command line: bayesdeg --plugin FILE.py ...)."
        )
    try:
        model = from_spec(saved["model"])
    except ModelError as error:
        raise FitFileError(f'{path} does not suit the class "{family}" as it is now defined. {error}') from None
    if "parameters" in saved:
        values = {name: values[variable_name(name)] for name in saved["parameters"]}
    draws = Draws(saved["method"], values, stats, saved["point"], saved["columns"], saved["info"])
    model, frame, draws = migrated(version, model, Frame.from_dict(saved["frame"]), draws)
    return Member(saved["weight"], model, frame, draws, tuple(saved["notes"]))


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
    data.update({name: ("reading", getattr(fleet, name)) for name in _READING_ARRAYS})
    data.update({name: ("unit", getattr(fleet, name)) for name in _UNIT_ARRAYS})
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
        labels=Labels(
            **record["labels"] | {name: tuple(record["labels"].get(name, ())) for name in ("sensors", "unit_parts")}
        ),
        marks={str(name)[5:]: data[name].values for name in data.data_vars if str(name).startswith("mark_")},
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
