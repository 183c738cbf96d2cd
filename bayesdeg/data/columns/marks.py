"""Cells that say only that a reading is beyond its gauge's range."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayesdeg.data.phrases import setting
from bayesdeg.data.reading.table import Column, Places, as_mask, matching

_LESS = r"(?:<=?|\x{2264}|\x{ff1c}) *"
_MORE = r"(?:>=?|\x{2265}|\x{ff1e}) *"
_FIGURE = r"[-+\x{2212}]?[\d.,].*"
_UNDETECTED = rf"(?i:(?:{_LESS})?(?:n\.?d\.?|bdl|lod|loq|dl|mdl|not detected))"


def without_bounds(column: Column, limit: float | None, places: Places) -> tuple[Column, NDArray, NDArray]:
    """The column with "<0.5" as 0.5, ">9" as 9 and words such as "ND" as zero; and which cells are below, and above."""
    if column.text is None or not as_mask(pc.match_substring_regex(column.text, r"^[^-+\d.,]")).any():
        return column, np.zeros(len(column), bool), np.zeros(len(column), bool)
    words, less, more = (matching(column.text, form) for form in (_UNDETECTED, _LESS + _FIGURE, _MORE + _FIGURE))
    if limit is None:
        places.refuse(column, words, f", which stands for a level too low to read. Give {setting('detection_limit')}.")
    text = pc.if_else(less | more, pc.replace_substring_regex(column.text, f"^(?:{_LESS}|{_MORE})", ""), column.text)
    return replace(column, text=pc.if_else(words, pa.scalar("0", text.type), text)), words | less, more
