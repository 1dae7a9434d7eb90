"""The arguments and options that several commands share, and the code that reads them."""

import math
import os
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twin.errors import InputError

if TYPE_CHECKING:
    from opcua.plc_client.target import Target
    from scenarios.scenario import CheckedScenario

SCENARIO_HELP = "A bundled name such as two-source, a scenario (.toml), or a network (.inp)."
PASSWORD_VARIABLE = "HYDROLOOP_PASSWORD"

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
        help="two-layer, upper-only, open-loop, tariff-rules, rules, or FILE.py:Class.",
    ),
]

EndpointUrl = Annotated[
    str, typer.Option("--endpoint", metavar="URL", help="Such as opc.tcp://127.0.0.1:4840/.")
]
TagsFile = Annotated[
    Path | None,
    typer.Option(
        "--tags",
        metavar="FILE.csv",
        help="Another server's node ids and scaling; `hydroloop tags` writes the template.",
    ),
]
SecurityFolder = Annotated[
    Path | None,
    typer.Option(
        "--security",
        metavar="DIR",
        help="Sign and encrypt, with this application's folder from `hydroloop certificates`.",
    ),
]
UserName = Annotated[
    str | None,
    typer.Option(
        "--user",
        metavar="NAME",
        help=f"Log in. The password is asked for, or taken from {PASSWORD_VARIABLE}.",
    ),
]
Insecure = Annotated[
    bool, typer.Option("--insecure", help="Allow an address beyond loopback with no --security.")
]
ReadOnly = Annotated[bool, typer.Option("--read-only", help="Write nothing to the server.")]


def overrides(assignments: list[str] | None, shorthands: dict[str, object]) -> dict[str, object]:
    """Values by dotted key: the `--set` options, then the shorthand options that were given."""
    from scenarios.loading.keys import parse_assignment

    given = {key: value for key, value in shorthands.items() if value is not None}
    return dict(map(parse_assignment, assignments or ())) | given


def load(
    source: str, assignments: list[str] | None, shorthands: dict[str, object]
) -> "CheckedScenario":
    """Load a scenario as the options change it, and tell the user what was assumed."""
    from hydroloop.cli.terminal import note
    from scenarios.loading.source import BUNDLED
    from scenarios.scenario import load_scenario

    scenario = load_scenario(source, overrides(assignments, shorthands))
    if scenario.source.folder == BUNDLED and Path(f"{source}.toml").is_file():
        note(f"{source} is the bundled scenario. For the file here, write {source}.toml.")
    for notice in scenario.notices:
        note(notice)
    return scenario


def quoted(argument: str) -> str:
    """An argument quoted as the user's shell needs it, for a command suggested to them."""
    return subprocess.list2cmdline([argument]) if os.name == "nt" else shlex.quote(argument)


def show(text: str) -> None:
    """Print to standard output, whatever letters its encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, errors="backslashreplace").decode(encoding))


def target(
    scenario: "CheckedScenario",
    endpoint: str,
    tags: Path | None = None,
    security: Path | None = None,
    user: str | None = None,
    insecure: bool = False,
) -> "Target":
    """The server, tag map and credentials that the options name. Nothing is connected yet.

    It is what `PlcClient` and `control_plant` take.
    """
    from hydroloop.cli.terminal import note
    from opcua.endpoint import parse_endpoint
    from opcua.plc_client.target import Target
    from opcua.security.credentials import ClientSecurity, load_client_security
    from opcua.tag_file import read_tag_map
    from opcua.tag_map import own_map
    from twin.tags.tag_list import build_tags

    address, ours = parse_endpoint(endpoint), build_tags(scenario.system)
    address.require_security(security is not None or insecure)
    tag_map = read_tag_map(tags, ours, scenario.settings.encoding, note) if tags else own_map(ours)
    credentials = load_client_security(security) if security else ClientSecurity()
    if user:
        credentials = replace(credentials, user=user, password=password(user))
    return Target(address, tag_map, credentials)


def checked_speed(speed: float | None) -> float:
    """The value of `--speed`, or 1 if none. Raises InputError unless finite and above 0."""
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"--speed must be a number above 0, such as 60, not {speed:g}.")
    return speed or 1.0


def password(user: str, confirm: bool = False) -> str:
    """A user's password, from the environment or else asked for at the terminal."""
    # Taken out of the environment, so that no child process inherits it.
    if given := os.environ.pop(PASSWORD_VARIABLE, None):
        return given
    if not sys.stdin.isatty():
        raise InputError(
            f"No password for {user}, and no terminal to ask. Set {PASSWORD_VARIABLE}."
        )
    prompt = f"Password for {user}"
    return str(typer.prompt(prompt, hide_input=True, confirmation_prompt=confirm, err=True))
