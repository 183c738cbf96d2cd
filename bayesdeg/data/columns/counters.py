"""The column of repairs: a counter, or a mark on the first row after each repair."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.columns.repair_dates import placed_repairs
from bayesdeg.data.fleet import REPAIR_COUNT, REPAIRED, REPAIRS, Fleet
from bayesdeg.data.log import Log, places_among
from bayesdeg.data.phrases import number_of
from bayesdeg.data.positions import Tracks
from bayesdeg.data.reading.table import MISSING_WORDS, cell_text
from bayesdeg.errors import DataError

COUNT, MARKS = "count", "marks"
_NO = ("no", "n", "false")
# A unit whose 1 is followed by another this many times as often as by a 0 is not being repaired at every visit.
_STAYS_PER_FALL = 3


def with_repairs(fleet: Fleet, kind: str = "") -> Fleet:
    """With the marks that its column of repairs gives, on rows with and without a reading, taken in order of age.

    Without a `kind`, it is told from the cells.
    """
    name = fleet.labels.repairs
    if name and fleet.labels.position:
        tracks = Tracks.of(fleet)
        found = with_repairs(tracks.fleet, kind)
        return replace(tracks.put_together(found.marks), labels=replace(found.labels, position=fleet.labels.position))
    if fleet.labels._memory.repair_columns and REPAIRS not in fleet.marks:
        marks = {key: values for key, values in fleet.marks.items() if key != REPAIR_COUNT}
        return replace(fleet, marks=marks | {REPAIRED: placed_repairs(fleet)[0]})
    if not name or name not in fleet.covariates or REPAIRS in fleet.marks:
        return fleet
    owner, cells, order = fleet.owner, fleet.covariates[name], np.arange(fleet.n_readings)
    if (log := fleet._log) and name in log.covariates:
        order = np.argsort(np.r_[order, next_readings(fleet, log) - 0.5], kind="stable")
        owner = np.r_[owner, log.owner][order]
        cells = pd.concat([cells.astype(object), log.covariates[name].astype(object)]).iloc[order]
    numbers, is_word = entries(cells)
    kind = kind or _kind(numbers, is_word, owner)
    is_reading = order < fleet.n_readings
    marks = {key: values for key, values in fleet.marks.items() if key not in (REPAIRED, REPAIR_COUNT)}
    if kind == COUNT:
        if is_word.any():
            raise DataError(
                f'Unit "{fleet.units[owner[is_word][0]]}" has "{cells[is_word].iloc[0]}" in column "{name}", which '
                "counts repairs in the fit's data. Give the count."
            )
        marks[REPAIR_COUNT] = pd.Series(numbers).groupby(owner).ffill().to_numpy()[is_reading]
    else:
        total = pd.Series(np.abs(numbers) > 0).groupby(owner).cumsum().to_numpy()[is_reading]
        marks[REPAIRED] = total > np.where(fleet.is_first, 0, np.roll(total, 1))
    return replace(fleet, marks=marks, labels=fleet.labels._remembering(repair_kind=kind))


def pending_notes(fleet: Fleet) -> list[str]:
    """On repairs that no reading follows."""
    count = placed_repairs(fleet)[1] if fleet.labels._memory.repair_columns else _pending(fleet)
    if not count:
        return []
    return [f"Left out {number_of(count, 'repair')} with no reading after. Add a reading after each repair."]


def _pending(fleet: Fleet) -> int:
    name, log = fleet.labels.repairs, fleet._log
    if not log or name not in log.covariates:
        return 0
    late = log.at(np.flatnonzero(next_readings(fleet, log) == fleet.offsets[log.owner + 1]))
    numbers = entries(late.covariates[name])[0]
    if REPAIR_COUNT in fleet.marks:
        return len(np.unique(late.owner[numbers > fleet.last(fleet.marks[REPAIR_COUNT])[late.owner]]))
    return int(np.count_nonzero(np.abs(numbers) > 0))


def next_readings(fleet: Fleet, log: Log) -> NDArray:
    """For each row of the log, the place of the reading that follows it. At one age, the source's order decides."""
    before, after = (places_among(fleet.owner, fleet.time, log.owner, log.time, side) for side in (False, True))
    return np.where(np.append(fleet.rows, 0)[before] < log.rows, after, before)


def entries(cells: pd.Series) -> tuple[NDArray, NDArray]:
    """Each cell's number, with NaN for a blank, 0 for a word that says no and 1 for any other; and which are words."""
    # True equals 1, so they would be factorised as one.
    codes, distinct = pd.factorize(cells.map(cell_text) if cells.dtype == object else cells)
    text = pd.Series([cell_text(cell).lower() for cell in distinct] + [""], dtype=object)
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(float)
    is_word = np.isnan(numbers) & ~text.isin(("", *MISSING_WORDS)).to_numpy()
    return np.where(is_word, ~text.isin(_NO), numbers)[codes], is_word[codes]


def _kind(numbers: NDArray, is_word: NDArray, owner: NDArray) -> str:
    """Zeros and ones are a count if a 1 stays, and marks if it goes. Until a row follows a 1, they may be either."""
    if is_word.any():
        return MARKS
    filled = ~np.isnan(numbers)
    numbers, owner = numbers[filled], owner[filled]
    if (numbers > 1).any():
        return COUNT
    if numbers.any() and numbers.all() and filled.mean() <= 0.5:  # a blank stands for no
        return MARKS
    after_one = numbers[1:][(numbers[:-1] == 1) & (owner[1:] == owner[:-1])]
    if not after_one.size:
        return ""
    return COUNT if np.count_nonzero(after_one) > _STAYS_PER_FALL * np.count_nonzero(after_one == 0) else MARKS
