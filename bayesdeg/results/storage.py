"""What a saved fit holds, and how it is read. docs/saved-fits.md describes the layout."""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg._version import __version__
from bayesdeg.data import Fleet, Labels
from bayesdeg.data.preparing.preparation import Preparation
from bayesdeg.errors import FitFileError, ModelError
from bayesdeg.inference import Draws
from bayesdeg.models.frame import Frame
from bayesdeg.models.parts.names import variable_name
from bayesdeg.models.registry import families, from_spec
from bayesdeg.models.specification import Specification
from bayesdeg.results.migrations import FORMAT_VERSION, migrated, migrated_preparation

READING_ARRAYS = ("time", "value", "rows")
UNIT_ARRAYS = ("end_time", "failed")
# NetCDF's mark on a variable that has a dimension's name, as in version 1. The checksum leaves those out.
_CLASH = "_nc4_non_coord_"

Groups = dict[str, dict[str, NDArray]]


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


def read(path: str | os.PathLike[str]) -> Contents:
    if not Path(path).is_file():
        raise FitFileError(f"There is no fit file {path}. Check the path, or make one with `bayesdeg fit`.")
    damaged = f"{path} is damaged or is not a bayesdeg fit ({{}}). Restore it from a copy, or fit again."
    try:
        with h5py.File(path, "r") as file:  # in a tenth of the time that xarray takes to load and do it
            version, digest = int(np.squeeze(file.attrs["format_version"])), file.attrs.get("sha256")
            if version > FORMAT_VERSION:
                raise FitFileError(
                    f"{path} has format version {version}, newer than the {FORMAT_VERSION} that bayesdeg "
                    f"{__version__} reads. Upgrade bayesdeg."
                )
            groups = {name: _variables(group) for name, group in file.items()}
    except FitFileError:
        raise
    except Exception as error:  # HDF5 reports damage under many types
        raise FitFileError(damaged.format("it cannot be read as one")) from error
    if digest != checksum(groups):
        raise FitFileError(damaged.format("its checksum does not match"))
    return _unpacked(groups, json.loads(groups["record"]["json"].tobytes()), version, path)


def _variables(group: h5py.Group) -> dict[str, NDArray]:
    """NetCDF keeps a dimension as a scale, and truth values as small integers with a note of their type."""
    arrays = {name: array for name, array in group.items() if not array.is_scale}
    return {name: array[...].astype(array.attrs.get("dtype", array.dtype)) for name, array in arrays.items()}


def _unpacked(groups: Groups, record: dict[str, Any], version: int, path: object) -> Contents:
    parts = {}
    for number, (name, part) in enumerate(record.get("parts", {}).items()):
        prefix = f"measure_{number}_"
        own = {key.removeprefix(prefix): group for key, group in groups.items() if key.startswith(prefix)}
        parts[name] = _unpacked(own, part, version, path)
    members = [_member(groups, number, saved, version, path) for number, saved in enumerate(record["members"])]
    fleet = _fleet_from(groups["fleet"], record["fleet"])
    preparation = Preparation.from_dict(migrated_preparation(version, record.get("preparation", {}), fleet))
    return Contents(fleet, members, tuple(record["notes"]), preparation, record.get("choice"), parts)


def _member(groups: Groups, number: int, saved: dict[str, Any], version: int, path: object) -> Member:
    values, stats = (
        {name.removeprefix(_CLASH): array for name, array in groups[group_name(kind, number)].items()}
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


def _fleet_from(data: dict[str, NDArray], record: dict[str, Any]) -> Fleet:
    covariates = pd.DataFrame(index=range(len(data["time"])))
    for number, saved in enumerate(record["covariates"]):
        cells = data[f"covariate_{number}"]
        covariates[saved["name"]] = (
            cells if saved["labels"] is None else np.array([*saved["labels"], None], object)[cells]
        )
    arrays: dict[str, Any] = {name: data[name] for name in ("offsets", *READING_ARRAYS, *UNIT_ARRAYS)}
    return Fleet(
        units=np.array(record["units"], object),
        covariates=covariates,
        labels=Labels._from_dict(record["labels"]),
        marks={name.removeprefix("mark_"): values for name, values in data.items() if name.startswith("mark_")},
        origin=data["origin"].astype("M8[s]") if "origin" in data else None,
        notes=tuple(record["notes"]),
        **arrays,
    )


def group_name(kind: str, member: int) -> str:
    """The first member has ArviZ's own group names."""
    return f"{kind}_{member}" if member else kind


def checksum(groups: Groups) -> str:
    digest = hashlib.sha256()
    for name in sorted(groups):
        for key in sorted(key for key in groups[name] if not key.startswith(_CLASH)):
            values = groups[name][key]
            digest.update(f"{name}/{key}{values.shape}".encode())
            digest.update(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()
