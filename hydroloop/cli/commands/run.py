"""`hydroloop run`."""

import contextlib
import gc
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from hydroloop.cli import options
from hydroloop.cli.interrupts import PATIENCE_S, Interrupts
from twin.errors import InputError

if TYPE_CHECKING:
    from hydroloop.cli.interruptible import OnHang
    from scenarios.run.closed_loop import OnProgress, RunResult
    from scenarios.scenario import CheckedScenario

_WATCH_SPEED = 300.0


def run(
    sources: Annotated[
        list[str], typer.Argument(metavar="SCENARIO...", help=options.SCENARIO_HELP)
    ],
    controller: options.ControllerName = "two-layer",
    transport: Annotated[
        Literal["opcua", "direct"],
        typer.Option(help="direct is in-process, with the same results."),
    ] = "opcua",
    watch: Annotated[
        bool, typer.Option("--watch", help="Run at a watchable speed, with the live console.")
    ] = False,
    speed: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help=f"With --watch: simulated seconds per second. Default: {_WATCH_SPEED:g}.",
        ),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=65535, help="With --watch: the console's port."),
    ] = None,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    assignments: options.Assignments = None,
    seed: options.Seed = None,
    duration: options.Duration = None,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the expectations as JUnit XML.")
    ] = None,
) -> None:
    """Run a controller against the plant, in closed loop."""
    from hydroloop.cli.interruptible import run_interruptibly
    from hydroloop.cli.junit import check_junit_target
    from hydroloop.cli.run_batch import RunBatch
    from hydroloop.result_files import check_run_inputs_survive
    from scenarios.controllers.registry import check_controller

    # What is loaded so far stays, so no collection need look at it, not even the last.
    gc.freeze()
    _check_watching(watch, speed, port, len(sources), transport)
    shorthands: dict[str, object] = {"seed": seed, "duration": duration}
    scenarios = [options.load(source, assignments, shorthands) for source in sources]
    # What a user's controller prints as it loads must not spoil the JSON.
    with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout):
        check_controller(controller)
    places = _places(scenarios, out)
    check_run_inputs_survive(scenarios, places, controller, junit)
    check_junit_target(junit, force)

    def execute(
        scenario: "CheckedScenario", advance: "OnProgress", on_hang: "OnHang"
    ) -> "RunResult":
        if watch:
            return _watch(scenario, controller, speed or _WATCH_SPEED, port, interrupts, advance)
        return run_interruptibly(scenario, controller, transport, interrupts, advance, on_hang)

    with Interrupts() as interrupts:
        interrupts.defer()
        batch = RunBatch(scenarios, as_json, junit)
        raise typer.Exit(batch.run(execute, places, force, interrupts))


def _check_watching(
    watch: bool, speed: float | None, port: int | None, scenarios: int, transport: str
) -> None:
    options.checked_speed(speed)
    if not watch and (speed, port) != (None, None):
        raise InputError("--speed and --port belong to --watch. Add it, or leave them out.")
    if watch and scenarios > 1:
        raise InputError("--watch shows one scenario at a time. Name only one.")
    if watch and transport == "direct":
        raise InputError("--watch needs OPC UA for its console. Leave out --transport direct.")


def _places(scenarios: "list[CheckedScenario]", out: Path | None) -> list[Path | None]:
    """The folder for each scenario's results; None for a new one under `results/`.

    Several scenarios each get a folder of their own inside `out`.
    """
    names = [scenario.name for scenario in scenarios]
    if out is None or len(names) == 1:
        return [out] * len(names)
    # Some file systems ignore letter case.
    alike = len({name.casefold() for name in names}) < len(names)
    return [out / (f"{name}-{n}" if alike else name) for n, name in enumerate(names, 1)]


def _watch(
    scenario: "CheckedScenario",
    controller: str,
    speed: float,
    port: int | None,
    interrupts: Interrupts,
    on_progress: "OnProgress",
) -> "RunResult":
    from hydroloop.cli.terminal import say
    from hydroloop.console.server import listen
    from hydroloop.console.watched_run import Watcher, watch_scenario

    def announce(address: str, endpoint: object) -> None:
        minutes = scenario.settings.duration_s / speed / 60
        say(f"Plant: {endpoint} at speed {speed:g}, for {minutes:,.1f} min. Ctrl-C ends the run.")
        say(f"Console: {address}")

    watcher = Watcher(interrupts.defer, announce, on_progress, say, interrupts.stop, PATIENCE_S)
    interrupts.allow()
    with listen(port) as listener:
        return watch_scenario(scenario, controller, speed, listener, watcher)
