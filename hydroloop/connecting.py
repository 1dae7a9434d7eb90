"""The options of every command that connects to an OPC UA server, and what they add up to."""

import math
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twin.errors import InputError

if TYPE_CHECKING:
    from opcua.target import Target
    from scenarios.scenario import Scenario

PASSWORD_VARIABLE = "HYDROLOOP_PASSWORD"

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


def target(
    scenario: "Scenario",
    endpoint: str,
    tags: Path | None = None,
    security: Path | None = None,
    user: str | None = None,
    insecure: bool = False,
) -> "Target":
    """What `PlcClient` and `control_plant` take. Nothing is connected yet."""
    from hydroloop.terminal import note
    from opcua.credentials import ClientSecurity, load_client_security
    from opcua.endpoint import parse_endpoint
    from opcua.tag_file import read_tag_map
    from opcua.tag_map import own_map
    from opcua.target import Target
    from twin.tags import build_tags

    address, ours = parse_endpoint(endpoint), build_tags(scenario.system)
    address.require_security(security is not None or insecure)
    tag_map = read_tag_map(tags, ours, scenario.settings.encoding, note) if tags else own_map(ours)
    credentials = load_client_security(security) if security else ClientSecurity()
    if user:
        credentials = replace(credentials, user=user, password=password(user))
    return Target(address, tag_map, credentials)


def checked_speed(speed: float | None) -> float:
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"--speed must be a number above 0, such as 60, not {speed:g}.")
    return speed or 1.0


def password(user: str, confirm: bool = False) -> str:
    # Taken out of the environment, so that no child process inherits it.
    if given := os.environ.pop(PASSWORD_VARIABLE, None):
        return given
    if not sys.stdin.isatty():
        raise InputError(
            f"No password for {user}, and no terminal to ask. Set {PASSWORD_VARIABLE}."
        )
    prompt = f"Password for {user}"
    return str(typer.prompt(prompt, hide_input=True, confirmation_prompt=confirm, err=True))
