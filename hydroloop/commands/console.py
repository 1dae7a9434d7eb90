"""`hydroloop console`."""

import contextlib
import time
from typing import Annotated

import typer

from hydroloop import connecting, options


def console(
    source: options.Source,
    endpoint: connecting.EndpointUrl,
    tags: connecting.TagsFile = None,
    read_only: connecting.ReadOnly = False,
    port: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=65535, help="The page's port. Default: 8484 if free."),
    ] = None,
    security: connecting.SecurityFolder = None,
    user: connecting.UserName = None,
    insecure: connecting.Insecure = False,
    assignments: options.Assignments = None,
) -> None:
    """Serve the live operator page for an OPC UA server."""
    from hydroloop.console.server import listen, serve_console
    from hydroloop.terminal import say

    scenario = options.load(source, assignments, {})
    target = connecting.target(scenario, endpoint, tags, security, user, insecure)
    with (
        listen(port) as listener,
        serve_console(scenario, target, listener, read_only) as address,
        contextlib.suppress(KeyboardInterrupt),
    ):
        say(f"Console: {address}  Ctrl-C closes it.")
        while True:
            time.sleep(1)
