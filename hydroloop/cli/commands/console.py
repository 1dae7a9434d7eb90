"""`hydroloop console`."""

from typing import Annotated

import typer

from hydroloop.cli import options
from hydroloop.cli.exit_status import ExitStatus
from hydroloop.cli.interrupts import Interrupts


def console(
    source: options.Source,
    endpoint: options.EndpointUrl,
    tags: options.TagsFile = None,
    read_only: options.ReadOnly = False,
    port: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=65535, help="The page's port. Default: 8484 if free."),
    ] = None,
    security: options.SecurityFolder = None,
    user: options.UserName = None,
    insecure: options.Insecure = False,
    assignments: options.Assignments = None,
) -> None:
    """Serve the live operator page for an OPC UA server."""
    from hydroloop.cli.terminal import say
    from hydroloop.console.server import listen, serve_console

    scenario = options.load(source, assignments, {})
    target = options.target(scenario, endpoint, tags, security, user, insecure)
    with (
        Interrupts(status=ExitStatus.DONE) as interrupts,
        listen(port) as listener,
        serve_console(scenario, target, listener, read_only) as address,
    ):
        interrupts.defer()
        say(f"Console: {address}  Ctrl-C closes it.")
        interrupts.stop.wait()
