"""The command line: thin commands over the public names.

Commands import the package inside their bodies, so that ``--help`` answers at once.
"""

import atexit
import ctypes
import gc
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from bayesdeg._version import __version__
from bayesdeg.cli.answers import presented
from bayesdeg.cli.commands import (
    assessment,
    data,
    decisions,
    demo,
    fitting,
    fleet_work,
    prognosis,
    report,
    sign_off,
    standards,
)
from bayesdeg.cli.flags import command_class
from bayesdeg.cli.messages import plain_messages
from bayesdeg.cli.overwriting import with_inputs_kept
from bayesdeg.cli.plugins import import_plugins
from bayesdeg.cli.shell import with_home_folders

_M_TOP_PAD, _M_MMAP_THRESHOLD = -2, -3  # as in malloc.h

app = typer.Typer(
    help="Bayesian degradation modelling: from inspection readings to remaining useful life.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for command in (
    demo.demo,
    data.inspect,
    fitting.fit,
    prognosis.rul,
    prognosis.life,
    prognosis.forecast,
    sign_off.demonstrate,
    sign_off.ratio,
    sign_off.rating,
    sign_off.strength,
    prognosis.update,
    fleet_work.changes,
    fleet_work.track,
    decisions.maintain,
    fleet_work.renew,
    decisions.plan,
    prognosis.inverse,
    prognosis.summary,
    report.report,
    assessment.compare,
    assessment.backtest,
    assessment.check,
    standards.shelf_life,
    standards.lumen,
    standards.thermal_index,
    standards.corrosion,
):
    app.command(cls=command_class(command))(plain_messages(with_home_folders(with_inputs_kept(presented(command)))))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"bayesdeg {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
    plugin: Annotated[
        list[Path] | None, typer.Option(metavar="FILE.py", help="Run a file that defines a model of your own.")
    ] = None,
) -> None:
    plain_messages(import_plugins)(plugin or [])


def _keep_freed_memory() -> None:
    """glibc gives large arrays back to the system, which clears them anew. That is a tenth of a large fleet's time."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 2**25)
        mallopt(_M_TOP_PAD, 2**26)


def main() -> None:
    # Garbage collection during imports and at exit would take a fifth of a quick command's time.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    # OpenBLAS's idle threads would spin for 2^26 cycles, which costs a tenth of a quick command's CPU time.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    _keep_freed_memory()
    # On Windows, Typer would turn --value "s*" and --sheet "*" into file names. The reader expands patterns itself.
    app(prog_name="bayesdeg", windows_expand_args=False)
