"""Ways in which one cell or one unit of an inspection table goes wrong.

Each takes a table of unit, time and value in time order, changes it in place, and returns the positions of the rows
that it spoiled. It returns None if the table offers no chance of that fault.
"""

import numpy as np


def _cell(table, rng, allowed=None):
    """Any reading but an exact zero, which a slip would leave as it is."""
    return rng.choice(np.flatnonzero((table["value"] != 0) & (True if allowed is None else allowed)))


def _unit(table, rng):
    return np.flatnonzero(table["unit"] == rng.choice(table["unit"].unique()))


def _span(table):
    return table.groupby("unit")["value"].agg(lambda values: np.ptp(np.quantile(values, [0.02, 0.98]))).median()


def _changed(table, rows, column, change):
    rows = np.atleast_1d(rows)
    table.iloc[rows, table.columns.get_loc(column)] = change(table[column].to_numpy()[rows])
    return rows


def slip(table, rng):
    return _changed(table, _cell(table, rng), "value", lambda value: value * rng.choice([10, 0.1]))


def stand_in(table, rng):
    return _changed(table, _cell(table, rng), "value", lambda value: rng.choice([0, -999, 9999]))


def spike(table, rng):
    size = rng.choice([-1, 1]) * rng.uniform(1, 2) * _span(table)
    return _changed(table, _cell(table, rng), "value", lambda value: value + size)


def mistyped_time(table, rng):
    return _changed(table, _cell(table, rng, table["time"] > 0), "time", lambda time: 10 * time)


def meter_reset(table, rng):
    if len(rows := _unit(table, rng)) < 6:
        return None
    at, time = rng.integers(3, len(rows) - 2), table["time"].to_numpy()[rows]
    return _changed(table, rows[at:], "time", lambda later: later - (time[at - 1] + time[at]) / 2)


def other_units(table, rng):
    return _changed(table, _unit(table, rng), "value", lambda value: value * 25.4 ** rng.choice([-1, 1]))


def host_meter(table, rng):
    return _changed(table, _unit(table, rng), "time", lambda time: time + rng.uniform(5, 40) * table["time"].max())


FAULTS = (slip, stand_in, spike, mistyped_time, meter_reset, other_units, host_meter)
