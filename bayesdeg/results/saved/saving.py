"""Write a fit's contents to one NetCDF file."""

from __future__ import annotations

import io
import json
import os
from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import h5netcdf
import h5py
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg._version import __version__
from bayesdeg.data import Fleet
from bayesdeg.data.writing import check_writable, replacing, uninterrupted
from bayesdeg.errors import FitFileError
from bayesdeg.inference import Draws
from bayesdeg.models.parts.names import netcdf_names
from bayesdeg.models.registry import to_spec
from bayesdeg.models.specification import Specification
from bayesdeg.notes import Note
from bayesdeg.results.predictors import OneModel
from bayesdeg.results.saved import (
    FORMAT_VERSION,
    LOG_ARRAYS,
    READING_ARRAYS,
    UNIT_ARRAYS,
    checksum,
    group_name,
)

if TYPE_CHECKING:
    from bayesdeg.results.fit import Fit

_COMPRESSED_FROM = 10_000  # values


class _Variable(NamedTuple):
    """As in xarray, which with the libraries that it looks for takes far longer to load than a fit does to save."""

    dims: tuple[str, ...]
    values: NDArray
    attributes: Mapping[str, str] = {}


_Group = dict[str, _Variable]


def _packed(fit: Fit, path: object) -> tuple[dict[str, _Group], dict[str, Any]]:
    data, fleet_record = _fleet_group(fit.fleet)
    groups = {"fleet": data}
    record: dict[str, Any] = {"fleet": fleet_record, "notes": _notes(fit.notes), "members": []}
    record |= {"findings": _notes(fit.findings)} if fit.findings else {}
    record["preparation"] = asdict(fit.preparation)
    saved = fit.predictor.saved()
    for number, (weight, member) in enumerate(saved.members):
        draws, spec = member.draws, to_spec(member.model)
        _check_options(member.model, spec, path)
        groups[group_name("posterior", number)], variables = _posterior_group(member)
        groups[group_name("sample_stats", number)] = _stats_group(draws)
        described = {
            "weight": weight,
            "model": spec,
            "frame": asdict(member.frame),
            "notes": _notes(member.notes),
        }
        described["own"] = member.own_record
        described |= {"found": member.model.found} if member.model.found else {}
        results = {"method": draws.method, "point": draws.point, "columns": draws.columns, "info": draws.info}
        names = {"variables": variables, "statistics": list(draws.sample_stats)}
        record["members"].append(described | results | names)
    if saved.choice is not None:
        record["choice"] = saved.choice
    for number, (name, part) in enumerate(saved.measures.items()):
        own, record.setdefault("parts", {})[name] = _packed(part, path)
        groups |= {f"measure_{number}_{key}": group for key, group in own.items()}
    return groups, record


def write(fit: Fit, path: str | os.PathLike[str]) -> None:
    check_writable(path, FitFileError)
    groups, record = _packed(fit, path)
    text = json.dumps(record, default=_plain).encode()
    groups["record"] = {"json": _Variable(("byte",), np.frombuffer(text, np.uint8))}
    # Coordinates hold only labels, which the record has too.
    arrays = {
        name: {key: variable.values for key, variable in group.items() if variable.dims != (key,)}
        for name, group in groups.items()
    }
    stamp = {"format_version": FORMAT_VERSION, "bayesdeg_version": __version__, "sha256": checksum(arrays)}
    with uninterrupted():
        content = _netcdf(groups, stamp)
    with replacing(path, FitFileError) as temporary:
        temporary.write_bytes(content)


def _netcdf(groups: dict[str, _Group], attributes: dict[str, Any]) -> bytes:
    """The file's bytes. They are made in memory, because HDF5 crashes the process after a write that fails."""
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(attributes)
        for name, variables in groups.items():
            group = file.create_group(name)
            group.dimensions = {
                dim: size for own in variables.values() for dim, size in zip(own.dims, own.values.shape, strict=True)
            }
            for key, variable in variables.items():
                _add_variable(group, key, variable)
    return buffer.getvalue()


def _add_variable(group: h5netcdf.Group, name: str, variable: _Variable) -> None:
    values, attributes = variable.values, dict(variable.attributes)
    if values.dtype.kind in "OU":
        values = np.array([_storable(text) for text in values], h5py.string_dtype())
    elif values.dtype.kind == "b":  # NetCDF has no truth values, and this is how xarray notes them
        values, attributes["dtype"] = values.astype(np.int8), "bool"
    large = {"compression": "gzip", "compression_opts": 1, "shuffle": True} if values.size > _COMPRESSED_FROM else {}
    group.create_variable(name, variable.dims, values.dtype, data=values, **large).attrs.update(attributes)


def _storable(text: str) -> str:
    """HDF5's text is UTF-8 that ends at a null. The record keeps the exact text."""
    return text.replace("\0", "\N{REPLACEMENT CHARACTER}").encode(errors="replace").decode()


def _posterior_group(member: OneModel) -> tuple[_Group, dict[str, str]]:
    """The draws with their groups' labels, and the variable that holds each parameter."""
    draws, groupings = member.draws, member.frame.groups
    chain, draw, *names = netcdf_names(["chain", "draw", *draws.values, *(grouping.dim for grouping in groupings)])
    variables, dims = dict(zip(draws.values, names, strict=False)), names[len(draws.values) :]
    coordinates = {chain: np.arange(draws.shape[0]), draw: np.arange(draws.shape[1])}
    coordinates |= {dim: np.array(grouping.labels, object) for dim, grouping in zip(dims, groupings, strict=True)}
    last_dim = {grouping.effect: [dim] for dim, grouping in zip(dims, groupings, strict=True)}
    data = {}
    for parameter, name in variables.items():
        attributes = {} if name == parameter else {"long_name": _storable(parameter)}
        data[name] = _Variable((chain, draw, *last_dim.get(parameter, [])), draws.values[parameter], attributes)
    return data | _as_coordinates(coordinates), variables


def _stats_group(draws: Draws) -> _Group:
    data = {name: _Variable(*variable) for name, variable in draws.stats_for_arviz().items()}
    return data | _as_coordinates({"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])})


def _as_coordinates(labels: dict[str, NDArray]) -> _Group:
    return {dim: _Variable((dim,), own) for dim, own in labels.items()}


def _check_options(model: Specification, spec: dict[str, Any], path: object) -> None:
    """A user's model may have an option that JSON would silently turn into something else."""

    def refuse(value: Any) -> Any:
        if isinstance(value, np.generic | np.ndarray):
            return value.tolist()
        raise FitFileError(
            f"Cannot save {path}: an option of the {model.title} model is {value!r}. Use numbers, text and lists."
        )

    json.dumps(spec, default=refuse)


def _fleet_group(fleet: Fleet) -> tuple[_Group, dict[str, Any]]:
    """Numbers go into arrays and text into the record."""
    data = {"offsets": _Variable(("edge",), fleet.offsets)}
    data |= {name: _Variable(("reading",), getattr(fleet, name)) for name in READING_ARRAYS}
    data |= {name: _Variable(("unit",), getattr(fleet, name)) for name in UNIT_ARRAYS}
    if fleet.record_details is not None:
        data["record_details"] = _Variable(("unit", "detail"), fleet.record_details)
    if fleet.origin is not None:
        data["origin"] = _Variable(("unit",), fleet.origin.astype("M8[s]").astype(np.int64))  # seconds from 1970
    data |= {f"mark_{name}": _Variable(("reading",), values) for name, values in fleet.marks.items()}
    covariates = _add_covariates(data, fleet.covariates, "", "reading")
    record = {
        "units": list(fleet.units),
        "labels": asdict(fleet.labels),
        "notes": _notes(fleet.notes),
        "covariates": covariates,
    }
    if log := fleet.log:
        data |= {f"log_{name}": _Variable(("log_row",), getattr(log, name)) for name in LOG_ARRAYS}
        record["log_covariates"] = _add_covariates(data, log.covariates, "log_", "log_row")
    return data, record


def _add_covariates(data: _Group, covariates: pd.DataFrame, prefix: str, dim: str) -> list[dict[str, Any]]:
    """Add a variable for each column, and return their part of the record. Text is codes with a list of labels."""
    described = []
    for number, (name, cells) in enumerate(covariates.items()):
        labels = None
        if not (isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "biuf"):
            cells, labels = pd.factorize(cells)
        data[f"{prefix}covariate_{number}"] = _Variable((dim,), np.asarray(cells))
        described.append({"name": name, "labels": None if labels is None else list(labels)})
    return described


def _notes(notes: tuple[str, ...]) -> list[dict[str, Any]]:
    return [Note.of(note).to_dict() for note in notes]


def _plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)
