"""The arguments and options that several commands share."""

import os
import shlex
import subprocess
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twin.clock import parse_duration_s
from twin.errors import InputError

if TYPE_CHECKING:
    from scenarios.scenario import Scenario

SCENARIO_HELP = "A bundled name such as two-source, a scenario (.toml), or a network (.inp)."

Source = Annotated[str, typer.Argument(metavar="SCENARIO", help=SCENARIO_HELP)]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where results go. Default: a new folder under results/."),
]
Force = Annotated[bool, typer.Option("--force", help="Overwrite earlier results in --out.")]
AsJson = Annotated[
    bool, typer.Option("--json", help="Print the summary as JSON, and nothing else.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a dotted scenario key. Repeatable."),
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Short for --set seed=N.")]
Duration = Annotated[str | None, typer.Option(metavar="48h", help="Short for --set duration=48h.")]
WorkerCount = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", min=1, max=256, help="Processes. Default: one a core."),
]
ControllerName = Annotated[
    str,
    typer.Option(
        "--controller",
        metavar="NAME",
        help="two-layer, upper-only, open-loop, rules, or FILE.py:Class.",
    ),
]


def overrides(assignments: list[str] | None, shorthands: dict[str, object]) -> dict[str, object]:
    """`--set` options, then those of the shorthand options that were given."""
    from scenarios.keys import parse_assignment

    given = {key: value for key, value in shorthands.items() if value is not None}
    return dict(map(parse_assignment, assignments or ())) | given


def load(source: str, assignments: list[str] | None, shorthands: dict[str, object]) -> "Scenario":
    """Load a scenario as the options change it, and tell the user what was assumed."""
    from hydroloop.terminal import note
    from scenarios.draft import BUNDLED
    from scenarios.scenario import load_scenario

    scenario = load_scenario(source, overrides(assignments, shorthands))
    if scenario.draft.folder == BUNDLED and Path(f"{source}.toml").is_file():
        note(f"{source} is the bundled scenario. For the file here, write {source}.toml.")
    for notice in scenario.notices:
        note(notice)
    return scenario


def seconds(option: str, text: str) -> int:
    try:
        return parse_duration_s(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}.") from None


def quoted(argument: str) -> str:
    """As the user's shell needs it, in a command that is suggested to them."""
    return subprocess.list2cmdline([argument]) if os.name == "nt" else shlex.quote(argument)


def show(text: str) -> None:
    """Print to standard output, whatever letters its encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, errors="backslashreplace").decode(encoding))
