"""A table with a column for each position on a part, as one with a row for each."""

from dataclasses import replace

import numpy as np

from bayesdeg.data.columns.roles import Roles
from bayesdeg.data.phrases import quoted, setting
from bayesdeg.data.reading.read_options import LONG, ReadOptions
from bayesdeg.data.reading.table import Column, Table
from bayesdeg.errors import DataError


def with_positions_stacked(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions, list[str]]:
    """The long table, options that name its new columns, and the names of those that were stacked, if any."""
    roles, like = Roles(table, ReadOptions()), options.like
    stated, values = (
        [found for name in names for found in roles.expanded(name)] for names in (options.positions, options.values)
    )
    position, value = (like.position or "position", like.value) if like else ("position", "value")
    if len(stated) > 1:
        if len(values) > 1 and set(values) != set(stated):
            raise DataError(
                f"{setting('position')} names the columns of readings. Leave out {setting('value')}, or give it once, "
                "as the name of the measure."
            )
        names, value = stated, values[0] if len(values) == 1 else value
    elif stated and len(values) > 1 and not roles.matches(stated[0]):
        names, position = values, stated[0]
    else:
        earlier = [] if stated else options.memory.position_columns
        names = [name for name in earlier if roles.matches(name)]
    if not names:
        return table, options, []
    columns = [roles.by_name("position", name) for name in dict.fromkeys(names)]
    others = [column for column in table.columns if not any(column is taken for taken in columns)]
    taken = {column.name for column in others}
    position, value = (f"{name} (stacked)" if name in taken else name for name in (position, value))
    row, which = np.divmod(np.arange(len(table.rows) * len(columns)), len(columns))
    stacked = [
        Column.of_objects(position, [column.name for column in columns]).take(which),
        Column.stacked(value, columns).take(which * len(table.rows) + row),
    ]
    table.account.facts["Positions"] = f"a column each: {quoted(column.name for column in columns)}"
    long = replace(table, columns=[*(column.take(row) for column in others), *stacked], rows=table.rows[row])
    options = replace(options, positions=(position,), values=(value,), layout=options.layout or LONG)
    return long, options, [column.name for column in columns]
