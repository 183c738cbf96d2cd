"""Cells that say more of a reading than its value: that it is below a detection limit, or follows a repair."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayesdeg.data.fleet import REPAIR_COUNT, REPAIRED
from bayesdeg.data.table import MISSING_WORDS, Column, Places, as_mask, matching
from bayesdeg.data.wording import number_of, setting

_LESS = r"(?:<=?|\x{2264}|\x{ff1c}) *"
_UNDETECTED = rf"(?i:(?:{_LESS})?(?:n\.?d\.?|bdl|lod|loq|dl|mdl|not detected))"
_NO = ("", "0", "0.0", "no", "n", "false", *MISSING_WORDS)


def without_less_than(column: Column, limit: float | None, places: Places) -> tuple[Column, NDArray]:
    """The column with "<0.5" as 0.5 and words such as "ND" as zero, and which cells were so."""
    if column.text is None or not as_mask(pc.match_substring_regex(column.text, r"^[^-+\d.,]")).any():
        return column, np.zeros(len(column), bool)
    words, less = matching(column.text, _UNDETECTED), matching(column.text, _LESS + r"[\d.,].*")
    if limit is None:
        places.refuse(column, words, f", which stands for a level too low to read. Give {setting('detection_limit')}.")
    text = pc.if_else(less, pc.replace_substring_regex(column.text, f"^{_LESS}", ""), column.text)
    return replace(column, text=pc.if_else(words, pa.scalar("0", text.type), text)), words | less


def repair_marks(column: Column, unit: Column, blank: NDArray, notes: list[str]) -> dict[str, NDArray]:
    """For the rows that are not `blank`: the count of repairs, or whether each is the first after one.

    Numbers are a count if they only rise, or only fall, down each unit's rows, or if they pass 1. Anything else marks
    a repair unless it is empty or says no. A mark on a row without a reading passes to the unit's next row.
    """
    cells = pd.Series(column.as_text().fill_null("").to_numpy(zero_copy_only=False)).str.lower()
    owner = unit.as_text().dictionary_encode().indices.fill_null(-1).to_numpy()
    absent = cells.isin(("", *MISSING_WORDS))
    numbers = pd.to_numeric(cells.mask(absent), errors="coerce")
    if numbers[~absent].notna().all() and not absent.all():
        steps = numbers.groupby(owner).diff()
        stays = (numbers.groupby(owner).sum() > 1).any()
        if numbers.max() > 1 or (stays and not absent.any() and not ((steps > 0).any() and (steps < 0).any())):
            return {REPAIR_COUNT: numbers.to_numpy(float)[~blank]}
    total = (~cells.isin(_NO)).groupby(owner).cumsum()
    kept = total[~blank]
    by_unit = kept.groupby(owner[~blank])
    if lost := int(total.groupby(owner).max().sub(by_unit.max(), fill_value=0).sum()):
        notes.append(
            f"Left out {number_of(int(lost), 'repair')} with no reading after. Add a reading after each repair."
        )
    return {REPAIRED: (by_unit.diff().fillna(kept) > 0).to_numpy()}
