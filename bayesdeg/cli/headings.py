"""The headings under which ``--help`` lists a command's options."""

from collections.abc import Callable
from functools import partial
from typing import Any

from typer import Option

#: In the order in which they are printed. An option without a heading goes under the first.
HEADINGS = ["Common options"]


def _under(heading: str) -> Callable[..., Any]:
    """Add a heading, and give the `Option` that is listed under it."""
    HEADINGS.append(heading)
    return partial(Option, rich_help_panel=heading)


work_option = _under("Work list")
plan_option = _under("Plan by period")
alarm_option = _under("Alarm level")
inspection_option = _under("Inspection policy")
policy_option = _under("Alarm level and inspection policy")
column_option = _under("Columns")
failure_option = _under("When a unit fails")
field_option = _under("Field data")
model_option = _under("The model")
file_option = _under("Reading the file")
sampling_option = _under("Sampling")
cluster_option = _under("Large fleets")


def write_options(parameters: list[Any], context: Any, formatter: Any) -> None:
    """Write the options under their headings. Typer does so itself only when Rich draws the help, in boxes."""
    sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in ("Arguments", *HEADINGS)}
    for parameter in parameters:
        if record := parameter.get_help_record(context):
            own = getattr(parameter, "rich_help_panel", None) or HEADINGS[0]
            sections["Arguments" if parameter.param_type_name == "argument" else own].append(record)
    for heading, records in sections.items():
        if records:
            with formatter.section(heading):
                formatter.write_dl(records)
