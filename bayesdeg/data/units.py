"""Names of units."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.table import Column, cell_text, composed
from bayesdeg.errors import DataError

# Not "NA" or "None", which may well be names.
_NO_NAME = ("-", "n/a", "#n/a")


def unit_codes(column: Column, rows: NDArray) -> tuple[NDArray, NDArray]:
    """Each row's position in the list of names, and that list, in order of first appearance."""
    if column.text is None:
        codes, distinct = pd.factorize(column.typed)
        names = [cell_text(cell) for cell in distinct]
    else:
        encoded = composed(column.as_text()).dictionary_encode()
        codes, names = encoded.indices.fill_null(-1).to_numpy(), encoded.dictionary.to_pylist()
    missing = np.array([name.lower() in _NO_NAME for name in names] + [True])[codes]
    if missing.any():
        raise DataError(f'Row {rows[np.argmax(missing)]} has no unit in column "{column.name}". Fill it in.')
    return codes, np.array(names, object)


def lookalikes(names: NDArray) -> tuple[str, str] | None:
    """Two names that differ only in case or spacing, if there are such."""
    seen: dict[str, str] = {}
    for name in names:
        if (other := seen.setdefault(name.casefold().replace(" ", ""), name)) != name:
            return other, name
    return None
