"""The headings under which ``--help`` lists a command's options."""

from functools import partial
from typing import Any

from typer import Option

#: In the order in which they are printed. An option without a heading goes under the first.
HEADINGS = (
    "Common options",
    "Work list",
    "Alarm level",
    "Inspection policy",
    "Alarm level and inspection policy",
    "Columns",
    "When a unit fails",
    "Field data",
    "The model",
    "Reading the file",
    "Sampling",
    "Large fleets",
)
(
    _,
    work_option,
    alarm_option,
    inspection_option,
    policy_option,
    column_option,
    failure_option,
    field_option,
    model_option,
    file_option,
    sampling_option,
    cluster_option,
) = (partial(Option, rich_help_panel=heading) for heading in HEADINGS)


def write_options(parameters: list[Any], context: Any, formatter: Any) -> None:
    sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in ("Arguments", *HEADINGS)}
    for parameter in parameters:
        if record := parameter.get_help_record(context):
            own = getattr(parameter, "rich_help_panel", None) or HEADINGS[0]
            sections["Arguments" if parameter.param_type_name == "argument" else own].append(record)
    for heading, records in sections.items():
        if records:
            with formatter.section(heading):
                formatter.write_dl(records)
