"""``bayesdeg inspect``."""

from bayesdeg.cli.messages import say
from bayesdeg.cli.options import DataPath, Format, Style, grouped
from bayesdeg.cli.output import show
from bayesdeg.cli.reading import Columns


@grouped
def inspect(data: DataPath, columns: Columns, style: Style = Format.table) -> None:
    """Show what was read: a row a unit, or with --format csv or json the tidy table."""
    import pandas as pd

    fleet = columns.read(data)
    labels = fleet.labels
    say(f"{fleet.n_units} units, {fleet.n_readings} readings.")
    say(f'Unit: "{labels.unit}". Time: "{labels.time}". Value: "{labels.value}".')
    if style is not Format.table:
        show(fleet.to_frame(), style)
        return
    ends = {
        f"{end}_{name}": getattr(fleet, end)(getattr(fleet, name))
        for name in ("time", "value")
        for end in ("first", "last")
    }
    show(pd.DataFrame({"unit": fleet.units, "readings": fleet.counts, **ends}))
