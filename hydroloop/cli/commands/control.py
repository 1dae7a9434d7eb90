"""`hydroloop control`."""

import contextlib
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from hydroloop.cli import options
from hydroloop.cli.interrupts import Interrupts


def control(
    source: options.Source,
    endpoint: options.EndpointUrl,
    controller: options.ControllerName = "two-layer",
    tags: options.TagsFile = None,
    read_only: options.ReadOnly = False,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="For a simulated server with no Plant.Time: its speed."),
    ] = None,
    duration: Annotated[
        str | None,
        typer.Option(metavar="48h", help="Stop after this plant time. Default: go on."),
    ] = None,
    security: options.SecurityFolder = None,
    user: options.UserName = None,
    insecure: options.Insecure = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Where the logs go. Default: a new folder under results/."
        ),
    ] = None,
    force: options.Force = False,
    assignments: options.Assignments = None,
    seed: options.Seed = None,
) -> None:
    """Run the controller alone, against any OPC UA server."""
    from hydroloop.cli.interruptible import LEFT_BEHIND, InterruptibleController
    from hydroloop.cli.terminal import say
    from scenarios.controllers.registry import check_controller, controller_paths
    from scenarios.online.log import ControlLog, prepare_log_folder
    from scenarios.online.run import control_plant, switch_threads_often

    pace = options.checked_speed(speed)
    scenario = options.load(source, assignments, {"seed": seed, "duration": duration})
    is_timed = "duration" in options.overrides(assignments, {"duration": duration})
    target = options.target(scenario, endpoint, tags, security, user, insecure)
    check_controller(controller)
    inputs = [*scenario.source.paths, *controller_paths(controller), *filter(None, [tags])]
    folder = prepare_log_folder(out, scenario.name, force, inputs)
    switch_threads_often()

    def conclude() -> None:
        if not (has_logs := any(folder.glob("*"))) and out is None:
            with contextlib.suppress(OSError):
                folder.rmdir()
        if interrupts.requested:
            say("Interrupted.")
        if has_logs:
            say(f"Logs: {folder}")

    def conclude_without_controller() -> None:
        say(f"Warning: {LEFT_BEHIND}")
        conclude()

    with Interrupts() as interrupts:
        interrupts.rescue = conclude_without_controller
        try:
            with ControlLog(folder, scenario.system, read_only, say) as log:
                control_plant(
                    scenario,
                    target,
                    factory=partial(InterruptibleController, interrupts, controller),
                    read_only=read_only,
                    speed=pace,
                    duration_s=scenario.settings.duration_s if is_timed else None,
                    stop=interrupts.stop,
                    on_entry=log.add_entry,
                    on_cycle=log.add_cycle,
                )
        finally:
            conclude()
