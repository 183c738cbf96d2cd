"""From a table of readings to a Fleet."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.columns.blanks import with_blank_rows
from bayesdeg.data.columns.layouts import Readings, arrange, with_positions_stacked
from bayesdeg.data.columns.measure_column import check_one_measure, measures_with_figures, with_measures_chosen
from bayesdeg.data.columns.numbers import NumberReader, is_prose, without_bounds
from bayesdeg.data.columns.repairs import with_repair_dates
from bayesdeg.data.columns.times.ages import (
    IN_DAYS,
    AgeReader,
    Starts,
    holds_durations,
    with_local_starts,
    without_predecessors,
)
from bayesdeg.data.columns.times.dates import DateReader, holds_dates, is_placeholder
from bayesdeg.data.columns.unit_names import check_one_unit, lookalike_notes, lookalikes, unit_codes
from bayesdeg.data.columns.vocabulary import STATED_START, folded, is_condition, is_identifier, role_of
from bayesdeg.data.fleet import ABOVE, BELOW, DAY, STARTED, Fleet
from bayesdeg.data.grades import IF_GRADES
from bayesdeg.data.labels import Labels, Memory
from bayesdeg.data.phrases import counted, number_of, quoted, setting
from bayesdeg.data.reading.options import ReadOptions
from bayesdeg.data.reading.table import Account, Column, Places, Table, as_mask, composed, without_words
from bayesdeg.data.time_units import day_numbers
from bayesdeg.errors import DataError


def fleet_of(table: Table, options: ReadOptions) -> Fleet:
    """The fleet, with the notes and facts of its reading. It may hold units whose rows are all blank."""
    if not len(table.rows):
        return _of_no_rows(table, options)
    like = options.like
    table, options, measures = with_measures_chosen(table, options)
    if like and not len(table.rows):
        return replace(empty_like(like), notes=tuple(table.account.notes))
    table, options, stacked = with_positions_stacked(table, options)
    account, found = table.account, arrange(table, options)
    if measures:
        found, measures = _with_figures(found, measures, options, account)
    limit = options.detection_limit or (options.like.detection_limit if options.like else None)
    headings = {found.values[0].name: _column(found, found.position)} if stacked else {}
    places, marks = Places(found.rows, found.unit, headings), {}
    columns, below, above = found.values, *np.zeros((2, len(found.rows)), bool)
    if options.grades:
        if len(columns) > 1 or len(measures) > 1:
            raise DataError(f"{setting('grades')} goes with one measure. Name it with {setting('value')}.")
        columns = [Column(columns[0].name, options.grades.read(columns[0], places))]
    elif len(columns) == 1:
        column, below, above = without_bounds(columns[0], limit, places)
        if column.text is not None and is_prose(column) and not (like or measures):
            complaint = f", which is not a finite number. {IF_GRADES}"
            places.refuse(column, as_mask(without_words(column.text).is_valid()), complaint)
        columns = [column]
    elif limit:
        raise DataError(f"{setting('detection_limit')} is for one value column. Name only one.")
    numbers = NumberReader.of(table, options, [found.time, *columns])
    parts = [numbers.read(column, places) for column in columns]
    # A row of several sensors stays unless all are blank. What needs every one of them leaves it out later.
    values = parts[0] if len(parts) == 1 else np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
    if (blank := np.isnan(values)).all() and not options.like:
        names = " + ".join(column.name for column in found.values)
        raise DataError(f'Column "{names}" holds no readings. Name another with {setting("value")}.')
    if limit:
        low = (values < limit) & ~above
        below, values = below | low, np.where(low & ~(below & (values > 0)), limit, values)
    if below.any():
        marks[BELOW] = below[~blank]
        account.note(
            "below-limit",
            f"Took {counted(found.rows[below], 'reading')} as below the detection limit.",
            row=int(found.rows[below][0]),
        )
    if above.any():
        marks[ABOVE] = above[~blank]
        account.note(
            "above-range",
            f"Took {counted(found.rows[above], 'reading')} as above the gauge's range.",
            row=int(found.rows[above][0]),
        )
    if found.dates is not None:
        marks |= _days(found.dates, places, options, account, ~blank)
    whole = found
    if blank.any():
        found = _without_blanks(found, blank, account)
        values, parts = values[~blank], [part[~blank] for part in parts]
    places = Places(found.rows, found.unit)
    codes, units = unit_codes(found.unit, found.rows)
    every_row = AgeReader(whole.time, whole.start, Places(whole.rows, whole.unit), numbers, options)
    options = every_row.with_proved_order() if blank.any() else options
    clock = AgeReader(found.time, found.start, places, numbers, options)
    times = clock.times() if len(codes) else np.empty(0, "M8[us]" if holds_dates(whole.time) else float)
    clock = with_local_starts(clock, times, units[codes]) if found.start else clock
    starts = Starts.of(clock, every_row, blank)
    origin = clock.origins(times, codes, units, starts)
    if found.start:
        marks[STARTED] = starts.marks(times, units[codes], found.rows)
    parts_of_unit = options.unit_parts or (options.like.unit_parts if options.like and not options.unit else ())
    labels = replace(_labels(found, times.dtype.kind == "M"), unit_parts=parts_of_unit, detection_limit=limit or None)
    labels = replace(labels, grades=options.grades.names if options.grades else ())
    if measures:
        several = measures if len(measures) > 1 else ()
        labels = replace(labels, measure=options.measure or "", value=" + ".join(measures), sensors=several)
        account.facts["Measures"] = f'{quoted(measures)}, from column "{labels.measure}"'
        row_measures = np.asarray(composed(_column(found, labels.measure).as_text()).to_numpy(zero_copy_only=False))
        parts = [np.where(row_measures == name, values, np.nan) for name in several]
    if origin is not None and labels.date:
        times = clock.ages(times, origin[codes], of_readings=True)
    elif origin is not None:
        times = starts.in_days(times, codes, origin)
    covariates: dict[str, Any] = dict(zip(labels.sensors, parts, strict=False))
    for column in found.others:
        name = column.name
        while name in covariates:
            name += " (again)"
        if name in (found.position, labels.measure):
            places.refuse(column, column.empty, ". Give each reading its position.")
            cells = composed(column.as_text()).to_pandas().array
        else:
            cells = numbers.covariate(column, places)
        covariates[name] = cells
        is_code = cells.dtype.kind == "O" and (is_identifier(name) or name == found.position)
        if is_code and (pair := lookalikes(pd.Series(cells).dropna().unique())):
            account.caution(
                "lookalike-names",
                f'Kept {quoted(pair)} apart in column "{name}". If they are one, spell them alike.',
                column=name,
            )
    extra = pd.DataFrame(covariates) if covariates else None
    # A placeholder date lies before the unit's start. It stays in the record, for screening to set aside.
    marks |= {"age": times} if (times < 0).any() else {}
    fleet = Fleet.from_arrays(
        codes, times.clip(0), values, rows=found.rows, covariates=extra, labels=labels, marks=marks
    )
    if "age" in marks:
        fleet = replace(fleet, time=fleet.marks.pop("age"))
        fleet = fleet.with_readings(np.lexsort((fleet.time, fleet.owner)))
    fleet = replace(fleet, units=units, origin=origin)
    if clock.starts_in_years:
        fleet = without_predecessors(fleet, account, is_batch=options.like is not None)
    if not labels.sensors:
        check_one_measure(fleet, options.memory.columns or ())
    fleet = fleet if options.replicates else without_copies(fleet, account)
    fleet = with_blank_rows(fleet, whole, blank, clock)
    account.notes.extend(lookalike_notes(units))
    if like:
        _compare(labels, like, account)
    value_column = found.values[0].name if measures else ""
    memory = replace(_memory(fleet, table, clock), position_columns=stacked, value_column=value_column)
    fleet = replace(fleet, labels=replace(labels, memory=replace(memory, starts=starts.of_unread)))
    if fleet.labels.memory.is_one_unit and options.unit_name is None and not options.like and options.values:
        check_one_unit(fleet)
        account.facts["Units"] = "one, since no column names any"
    fleet = with_repair_dates(fleet, found.repairs, options.memory, account)
    return replace(fleet, notes=tuple(dict.fromkeys(account.notes)), understood=tuple(account.facts.items()))


def empty_like(like: Labels) -> Fleet:
    """No units, with the columns and the calendar of an earlier fleet."""
    memory = like.memory
    covariates = pd.DataFrame(columns=memory.columns or list(like.sensors), dtype=float)
    marks = {DAY: np.empty(0)} if memory.has_calendar else {}
    return Fleet.from_arrays([], [], [], covariates=covariates, labels=like, marks=marks)


def _column(found: Readings, name: str | None) -> Column:
    return next(column for column in found.others if column.name == name)


def _with_figures(
    found: Readings, measures: tuple[str, ...], options: ReadOptions, account: Account
) -> tuple[Readings, tuple[str, ...]]:
    """Without the measures whose results are all words, unless they were asked for alone or by an earlier fleet."""
    column = _column(found, options.measure)
    rows = measures_with_figures(column, found.values[0], Places(found.rows, found.unit), measures)
    if options.like or options.grades or len(rows) in (0, len(measures)):
        return found, measures
    account.note(
        "measures-in-words",
        f"Left out {quoted(name for name in measures if name not in rows)}, with words for results.",
    )
    return found.take(np.flatnonzero(np.logical_or.reduce([column.empty, *rows.values()]))), tuple(rows)


def _of_no_rows(table: Table, options: ReadOptions) -> Fleet:
    """An empty batch for a fit. A lone line that names none of its columns is more likely an export that failed."""
    known = {folded(name) for name in options.named_columns}
    if options.like and (not table.names or any(role_of(name) or folded(name) in known for name in table.names)):
        return empty_like(options.like)
    below = f" below {quoted(table.names)}" if table.names else ""
    raise DataError(f"The table holds no readings: it has no rows{below}. Give a row for each reading.")


def _memory(fleet: Fleet, table: Table, clock: AgeReader) -> Memory:
    options, account = clock.options, table.account
    stated = {name: getattr(options, name) for name in ("sheet", "header_row", "encoding", "separator")}
    has_one_start = fleet.labels.start_date == STATED_START and fleet.n_readings > 0
    return Memory(
        columns=list(fleet.covariates),
        file_options={name: value for name, value in stated.items() if value is not None},
        separator=table.separator,
        decimal=clock.numbers.mark,
        day_first=account.day_first if options.day_first is None else bool(options.day_first),
        layout=account.facts["Layout"],
        named_by_file=options.unit_name is not None,
        time_measure=account.measures.get(clock.time.name, ""),
        has_calendar=DAY in fleet.marks,
        in_years=clock.time.in_years,
        in_utc="Time zone" in account.facts or clock.time.zone is not None,
        is_one_unit=fleet.n_units == 1 and fleet.labels.unit not in table.names,
        start=str(fleet.origin[0]) if has_one_start and fleet.origin is not None else "",
    )


def _days(column: Column, places: Places, options: ReadOptions, account: Account, kept: NDArray) -> dict[str, NDArray]:
    """The dates beside a usage meter. They only add a calendar, so the readings stand without them."""
    try:
        dates = DateReader(options.day_first, [column], account, options.memory.day_first).read(column, places)
    except DataError as error:
        account.caution("no-calendar", f"There will be no failure dates. {error}")
        return {}
    account.facts["Dates"] = f'from "{column.name}" and each unit\'s recent usage'
    return {DAY: np.where(is_placeholder(dates), np.nan, day_numbers(dates))[kept]}


def _labels(found: Readings, dated: bool) -> Labels:
    names = tuple(column.name for column in found.values)
    return Labels(
        unit=found.unit.name,
        time=IN_DAYS if dated or found.start or holds_durations(found.time) else found.time.name,
        value=" + ".join(names),
        sensors=names if len(names) > 1 else (),
        date=found.time.name if dated else "",
        start_date=found.start.name if found.start else "",
        repairs=" + ".join(found.repairs),
        position=found.position,
    )


def _without_blanks(found: Readings, blank: NDArray, account: Account) -> Readings:
    account.note(
        "blank-readings", f"Left out {counted(found.rows[blank], 'blank reading')}.", row=int(found.rows[blank][0])
    )
    names = found.unit.as_text()
    lost = sorted(set(names.filter(blank).unique().to_pylist()) - {None, *names.filter(~blank).unique().to_pylist()})
    if lost:
        account.caution(
            "units-without-readings",
            f"No reading is left of {number_of(len(lost), 'unit')}: {', '.join(lost[:5])}.",
            unit=lost[0],
        )
    return found.take(np.flatnonzero(~blank))


def _compare(labels: Labels, earlier: Labels, account: Account) -> None:
    """Another measure would make a fit's answers wrong with no other sign."""
    new, old = labels.value, earlier.value
    same_sensors = earlier.sensors and labels.sensors == earlier.sensors
    if folded(new) != folded(old) and "value" not in (new, old) and not same_sensors:
        account.caution(
            "other-value-column",
            f'The value here is "{new}", but was "{old}" in the fit. Check that they agree.',
            column=new,
        )
    if earlier.repairs and not labels.repairs:
        known = "only those that the fit knows of" if earlier.memory.repair_columns else "none"
        account.caution(
            "no-repair-column",
            f'The fit took repairs from "{earlier.repairs}", which these data lack, so they have {known}.',
            column=earlier.repairs,
        )


def without_copies(fleet: Fleet, account: Account) -> Fleet:
    """Drop the rows that equal an earlier one in every column, and note any other repeated times."""
    repeated = np.flatnonzero(~fleet.is_first[1:] & (fleet.time[1:] == fleet.time[:-1])) + 1
    if not repeated.size:
        return fleet
    at = np.union1d(repeated - 1, repeated)
    moment = pd.Series(np.cumsum(~np.isin(at, repeated)), at)
    further = fleet.covariates.iloc[at]
    readings = pd.DataFrame({"value": fleet.value[at], "side": fleet.side[at]}, at)
    is_copy = pd.concat([moment, readings, further], axis=1, ignore_index=True).duplicated().to_numpy()
    if is_copy.any():
        account.note(
            "duplicates",
            f"Left out {counted(fleet.rows[at[is_copy]], 'exact duplicate')}.",
            row=int(fleet.rows[at[is_copy]][0]),
        )
    moment, further, position = moment[~is_copy], further[~is_copy], fleet.labels.position
    position = position or (fleet.labels.measure if fleet.labels.sensors else "")
    is_second = _again(moment, further[position]) if position else moment.duplicated()
    if is_second.any():
        note = (
            f"Kept {counted(fleet.rows[moment.index[is_second]], 'second reading')} for one unit and time; "
            "only a model with noise=True takes those."
        )
        others = further.drop(columns=list(fleet.labels.sensors))
        days = pd.Series(fleet.marks[DAY][moment.index], moment.index) if DAY in fleet.marks else None
        if days is not None and not (_again(moment, days) & is_second).any():
            note += f' Their dates differ, so "{fleet.labels.time}" stood still. If the unit was in use, correct it.'
        elif not position and (name := _telling_column(moment, others)):
            note += (
                f' They differ in "{name}". If it names positions on a part, of which the worst decides, give '
                f"{setting('position', name)}."
            )
        account.caution("repeated-times", note, **fleet.located(moment.index[is_second][0]))
    return fleet.with_readings(np.setdiff1d(np.arange(fleet.n_readings), at[is_copy])) if is_copy.any() else fleet


def _again(moment: pd.Series, cells: pd.Series) -> pd.Series:
    return pd.concat([moment, cells], axis=1, ignore_index=True).duplicated()


def _telling_column(moment: pd.Series, further: pd.DataFrame) -> str | None:
    """The one that tells most of the rows of a moment apart. Names come before measures, and few before many."""
    ranks = {
        name: (_again(moment, cells).sum(), cells.dtype.kind == "f", cells.nunique(), is_condition(name))
        for name, cells in further.items()
        if cells.dtype.kind != "M"
    }
    best = min(ranks, key=ranks.__getitem__, default=None)
    return best if best is not None and ranks[best][0] < moment.duplicated().sum() else None
