"""From a table of readings to a Fleet."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.columns.ages import IN_DAYS, Clock
from bayesdeg.data.columns.dates import DateReader, is_placeholder
from bayesdeg.data.columns.durations import holds_durations
from bayesdeg.data.columns.layouts import Readings, arrange
from bayesdeg.data.columns.marks import repair_marks, without_less_than
from bayesdeg.data.columns.numbers import NumberReader
from bayesdeg.data.columns.units import lookalike_notes, lookalikes, unit_codes
from bayesdeg.data.columns.vocabulary import STATED_START, folded, is_identifier
from bayesdeg.data.fleet import BELOW, DAY, Fleet, Labels
from bayesdeg.data.options import ReadOptions
from bayesdeg.data.table import Account, Column, Places, Table
from bayesdeg.data.wording import counted, quoted, setting
from bayesdeg.errors import DataError


def fleet_of(table: Table, options: ReadOptions) -> Fleet:
    """The fleet, with the notes and facts of its reading."""
    account, found = table.account, arrange(table, options)
    limit = options.detection_limit or (options.like.detection_limit if options.like else None)
    places, marks = Places(found.rows, found.unit), {}
    columns, below = found.values, np.zeros(len(found.rows), bool)
    if len(columns) == 1:
        column, below = without_less_than(columns[0], limit, places)
        columns = [column]
    elif limit:
        raise DataError(f"{setting('detection_limit')} is for one value column. Name only one.")
    numbers = NumberReader(options.decimal, [found.time, *columns], table.separator, account)
    parts = [numbers.read(column, places) for column in columns]
    # A row of several sensors stays unless all are blank. What needs every one of them leaves it out later.
    values = parts[0] if len(parts) == 1 else np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
    if (blank := np.isnan(values)).all():
        names = " + ".join(column.name for column in found.values)
        raise DataError(f'Column "{names}" holds no readings. Name another with {setting("value")}.')
    if limit:
        below, values = below | (values < limit), np.where((values < limit) & ~(below & (values > 0)), limit, values)
    if below.any():
        marks[BELOW] = below[~blank]
        account.notes.append(f"Took {counted(found.rows[below], 'reading')} as below the detection limit.")
    if found.repairs is not None:
        marks |= repair_marks(found.repairs, found.unit, blank, account.notes)
    if found.dates is not None:
        marks |= _days(found.dates, places, options, account, ~blank)
    if blank.any():
        found = _without_blanks(found, blank, account)
        values, parts = values[~blank], [part[~blank] for part in parts]
    places = Places(found.rows, found.unit)
    codes, units = unit_codes(found.unit, found.rows)
    clock = Clock(found.time, found.start, places, numbers, options.day_first)
    times = clock.times()
    origin = clock.origins(times, codes, len(units))
    parts_of_unit = options.unit_parts or (options.like.unit_parts if options.like and not options.unit else ())
    labels = replace(_labels(found, times.dtype.kind == "M"), unit_parts=parts_of_unit, detection_limit=limit or None)
    if origin is not None and labels.date:
        times = clock.ages(times, origin[codes], placeholders=True)
    covariates: dict[str, Any] = dict(zip(labels.sensors, parts, strict=False))
    for column in found.others:
        name = column.name
        while name in covariates:
            name += " (again)"
        covariates[name] = cells = numbers.covariate(column, places)
        if cells.dtype.kind == "O" and is_identifier(name) and (pair := lookalikes(pd.Series(cells).dropna().unique())):
            account.notes.append(f'Kept {quoted(pair)} apart in column "{name}". If they are one, spell them alike.')
    extra = pd.DataFrame(covariates) if covariates else None
    # A placeholder date lies before the unit's start. It stays in the record, for screening to set aside.
    marks |= {"age": times} if (times < 0).any() else {}
    fleet = Fleet.from_arrays(
        codes, times.clip(0), values, rows=found.rows, covariates=extra, labels=labels, marks=marks
    )
    if "age" in marks:
        fleet = replace(fleet, time=fleet.marks.pop("age"))
        fleet = fleet.with_readings(np.lexsort((fleet.time, fleet.owner)))
    fleet = _without_copies(replace(fleet, units=units, origin=origin), account)
    account.notes.extend(lookalike_notes(units))
    if options.like:
        _compare(labels, options.like, account)
    return replace(fleet, notes=tuple(dict.fromkeys(account.notes)), understood=tuple(account.facts.items()))


def _days(column: Column, places: Places, options: ReadOptions, account: Account, kept: NDArray) -> dict[str, NDArray]:
    """The dates beside a usage meter. They only add a calendar, so the readings stand without them."""
    try:
        dates = DateReader(options.day_first, [column], account).read(column, places)
    except DataError as error:
        account.notes.append(f"There will be no failure dates. {error}")
        return {}
    account.facts["Dates"] = f'from "{column.name}" and each unit\'s recent usage'
    return {
        DAY: np.where(is_placeholder(dates), np.nan, (dates - np.datetime64(0, "s")) / np.timedelta64(1, "D"))[kept]
    }


def _labels(found: Readings, dated: bool) -> Labels:
    names = tuple(column.name for column in found.values)
    return Labels(
        unit=found.unit.name,
        time=IN_DAYS if dated or found.start or holds_durations(found.time) else found.time.name,
        value=" + ".join(names),
        sensors=names if len(names) > 1 else (),
        date=found.time.name if dated else "",
        start_date=found.start.name if found.start else "",
        repairs=found.repairs.name if found.repairs else "",
    )


def _without_blanks(found: Readings, blank: NDArray, account: Account) -> Readings:
    account.notes.append(f"Left out {counted(found.rows[blank], 'blank reading')}.")
    names = found.unit.as_text()
    lost = sorted(set(names.filter(blank).unique().to_pylist()) - {None, *names.filter(~blank).unique().to_pylist()})
    if lost:
        account.notes.append(f"No reading is left of {len(lost)} unit(s): {', '.join(lost[:5])}.")
    kept = np.flatnonzero(~blank)
    start = found.start and _spread_over_unit(found.start, names)
    return Readings(
        found.unit.take(kept),
        found.time.take(kept),
        found.values,
        start and start.take(kept),
        [column.take(kept) for column in found.others],
        found.rows[kept],
        found.repairs,
    )


def _spread_over_unit(start: Column, names: Any) -> Column:
    """Fill blank start dates from the unit's other rows, as the only one may stand beside a blank reading."""
    codes, empty = names.dictionary_encode().indices.fill_null(-1).to_numpy(), start.empty
    positions = np.arange(len(start))
    source = np.full(codes.max() + 2, -1)
    source[codes[~empty]] = positions[~empty]
    return start.take(np.where(empty & (source[codes] >= 0), source[codes], positions))


def _without_copies(fleet: Fleet, account: Account) -> Fleet:
    repeated = np.flatnonzero(~fleet.is_first[1:] & (fleet.time[1:] == fleet.time[:-1])) + 1
    if not repeated.size:
        return fleet
    involved = np.union1d(repeated - 1, repeated)
    keys = {"unit": fleet.owner, "time": fleet.time, "value": fleet.value}
    keys |= {f"sensor {name}": fleet.covariates[name].to_numpy() for name in fleet.labels.sensors}
    copies = involved[pd.DataFrame({name: cells[involved] for name, cells in keys.items()}).duplicated().to_numpy()]
    if copies.size:
        account.notes.append(f"Left out {counted(fleet.rows[copies], 'exact duplicate')}.")
    if (second := np.setdiff1d(repeated, copies)).size:
        account.notes.append(
            f"Kept {counted(fleet.rows[second], 'second reading')} for one unit and time; "
            "only a model with noise=True takes those."
        )
    return fleet.keep(~np.isin(np.arange(fleet.n_readings), copies))


def _compare(labels: Labels, earlier: Labels, account: Account) -> None:
    """Another measure or another clock would make a fit's answers wrong with no other sign."""
    for role in ("time", "value"):
        new, old = getattr(labels, role), getattr(earlier, role)
        if role == "value" and earlier.sensors and labels.sensors == earlier.sensors:
            continue
        if folded(new) != folded(old) and (role not in (new, old) or IN_DAYS in (new, old)):
            account.notes.append(f'The {role} here is "{new}", but was "{old}" in the fit. Check that they agree.')
    if earlier.repairs and not labels.repairs:
        account.notes.append(
            f'The fit took repairs from "{earlier.repairs}", which these data lack, so they have none.'
        )
    if labels.date and earlier.start_date and not labels.start_date:
        source = earlier.start_date if earlier.start_date == STATED_START else f'"{earlier.start_date}"'
        raise DataError(f"The fit counted ages from {source}, which these data lack. Give {setting('start_date')}.")
