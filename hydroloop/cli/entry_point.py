"""The `hydroloop` command. Commands import what they need when they run, so `--help` is quick."""

import importlib
import logging
import pkgutil
import sys
from typing import Annotated

import typer

from hydroloop.cli import commands
from hydroloop.cli.exit_status import ExitStatus
from hydroloop.cli.interrupts import own_signals
from twin.errors import HydroloopError, InputError
from twin.parallel.process import collect_seldom

app = typer.Typer(
    help="A digital twin and hardware-in-the-loop testbed for drinking-water networks.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _module in pkgutil.iter_modules(commands.__path__):
    app.command()(
        getattr(importlib.import_module(f"{commands.__name__}.{_module.name}"), _module.name)
    )


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"hydroloop {version('hydroloop')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command line. A HydroloopError becomes a message and an exit status."""
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    own_signals()
    collect_seldom()
    try:
        app(prog_name="hydroloop")
    except HydroloopError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(ExitStatus.BAD_INPUT if isinstance(error, InputError) else ExitStatus.FAULT)
