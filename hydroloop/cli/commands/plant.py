"""`hydroloop plant`."""

from typing import TYPE_CHECKING, Annotated

import typer

from hydroloop.cli import options
from hydroloop.cli.interrupts import Interrupts
from opcua.endpoint import DEFAULT_ENDPOINT, Endpoint, parse_endpoint
from twin.errors import InputError

if TYPE_CHECKING:
    from scenarios.run.serve_plant import ServedResult


def plant(
    source: options.Source,
    endpoint: Annotated[
        str, typer.Option(metavar="URL", help="Where to listen. Port 0 picks a free one.")
    ] = DEFAULT_ENDPOINT,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="Simulated seconds per real second. Default: 1."),
    ] = None,
    lockstep: Annotated[
        bool, typer.Option("--lockstep", help="Advance only when a client calls Plant.Step.")
    ] = False,
    wait: Annotated[
        bool, typer.Option("--wait", help="Hold the clock until the first client connects.")
    ] = False,
    security: options.SecurityFolder = None,
    insecure: options.Insecure = False,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    assignments: options.Assignments = None,
    seed: options.Seed = None,
    duration: options.Duration = None,
) -> None:
    """Serve the plant alone over OPC UA, for any client."""
    from hydroloop.cli.run_output import exit_status
    from hydroloop.cli.terminal import progress_bar, say
    from hydroloop.result_files import results_folder, save_run
    from opcua.security.credentials import load_server_security
    from scenarios.run.serve_plant import serve_plant
    from scenarios.scoring.input_guard import RUN_FILES, check_inputs_survive

    if lockstep and speed is not None:
        raise InputError("--speed and --lockstep are two ways to keep time. Give one of them.")
    pace = None if lockstep else options.checked_speed(speed)
    address = parse_endpoint(endpoint)
    address.require_security(security is not None or insecure)
    credentials = load_server_security(security) if security else None
    scenario = options.load(source, assignments, {"seed": seed, "duration": duration})
    check_inputs_survive(scenario, out, RUN_FILES)

    def announce(listening: Endpoint) -> None:
        interrupts.defer()
        if not (credentials or listening.is_loopback):
            say("Warning: anyone who can reach this address can control the plant.")
        timing = "in lockstep" if pace is None else f"at speed {pace:g}"
        say(f"Listening on {listening} {timing}. Ctrl-C ends the run.")

    with Interrupts() as interrupts, results_folder(out, scenario.name, force) as folder:
        with progress_bar(scenario.name, scenario.settings.duration_s) as advance:
            result = serve_plant(
                scenario,
                address,
                pace,
                security=credentials,
                wait_for_client=wait,
                stop=interrupts.stop,
                on_listening=announce,
                on_progress=advance,
                on_message=say,
                on_result=lambda result: save_run(result, folder),
            )
        _conclude(result, as_json)
        say(f"Results{' so far' if result.stopped_by else ''}: {folder / 'report.html'}")
        raise typer.Exit(exit_status(result))


def _conclude(result: "ServedResult", as_json: bool) -> None:
    from hydroloop.cli.run_output import print_figures, print_verdicts
    from hydroloop.cli.terminal import say
    from scenarios.scoring.result_files import to_json

    if as_json:
        print(to_json(result.summary()), end="")
    else:
        print_figures(result)
        print_verdicts([result])
    if result.overruns:
        say(f"Overruns: {result.overruns}. Lower --speed, or lengthen plant.step.")
    if result.stopped_by:
        say(f"Error: {result.stopped_by}" if str(result.stopped_by) else "Interrupted.")
