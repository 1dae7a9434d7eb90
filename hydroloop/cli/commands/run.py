"""`hydroloop run`."""

import contextlib
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from hydroloop.cli import options
from hydroloop.cli.exit_status import ExitStatus
from twin.errors import InputError

if TYPE_CHECKING:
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
    from hydroloop.cli.junit import check_junit_target
    from hydroloop.cli.run_output import exit_status
    from hydroloop.result_files import check_run_inputs_survive, results_folder
    from scenarios.controllers.registry import check_controller
    from scenarios.run.closed_loop import run_scenario

    _check_watching(watch, speed, port, len(sources), transport)
    shorthands: dict[str, object] = {"seed": seed, "duration": duration}
    scenarios = [options.load(source, assignments, shorthands) for source in sources]
    execute: Callable[..., RunResult] = partial(run_scenario, transport=transport)
    if watch:
        execute = partial(_watch, speed=speed or _WATCH_SPEED, port=port)
    results = []
    with contextlib.ExitStack() as stack:
        if as_json:
            # What a user's controller prints must not spoil the JSON.
            stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        check_controller(controller)
        check_run_inputs_survive(scenarios, _places(scenarios, out), controller, junit)
        check_junit_target(junit, force)
        places = zip(scenarios, _places(scenarios, out), strict=True)
        jobs = [(s, stack.enter_context(results_folder(p, s.name, force))) for s, p in places]
        for scenario, folder in jobs:
            results.append(
                _run_one(partial(execute, scenario, controller), scenario, folder, as_json)
            )
            if exit_status(results[-1]) == ExitStatus.INTERRUPTED:
                break
    _conclude(results, len(sources) > 1, as_json, junit)
    raise typer.Exit(max(map(exit_status, results)))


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


def _run_one(
    execute: "Callable[..., RunResult]", scenario: "CheckedScenario", folder: Path, as_json: bool
) -> "RunResult":
    from hydroloop.cli.run_output import print_figures, warn_of_failed_solves
    from hydroloop.cli.terminal import progress_bar, say
    from hydroloop.result_files import save_run

    with progress_bar(scenario.name, scenario.settings.duration_s) as advance:
        result = execute(on_progress=advance)
    save_run(result, folder)
    if not as_json:
        print_figures(result)
    warn_of_failed_solves(result)
    if result.stopped_by:
        say(f"Error: {result.stopped_by}" if str(result.stopped_by) else "Interrupted.")
    say(f"Results{' so far' if result.stopped_by else ''}: {folder / 'report.html'}")
    return result


def _watch(
    scenario: "CheckedScenario",
    controller: str,
    speed: float,
    port: int | None,
    on_progress: "OnProgress",
) -> "RunResult":
    from hydroloop.cli.terminal import say
    from hydroloop.console.server import listen
    from hydroloop.console.watched_run import watch_scenario

    def announce(address: str, endpoint: object) -> None:
        minutes = scenario.settings.duration_s / speed / 60
        say(f"Plant: {endpoint} at speed {speed:g}, for {minutes:,.1f} min. Ctrl-C ends the run.")
        say(f"Console: {address}")

    with listen(port) as listener:
        result = watch_scenario(scenario, controller, speed, listener, announce, on_progress)
    if result.overruns:
        say(f"Overruns: {result.overruns}. Lower --speed, or lengthen plant.step.")
    return result


def _conclude(results: "list[RunResult]", several: bool, as_json: bool, junit: Path | None) -> None:
    from hydroloop.cli.junit import to_junit
    from hydroloop.cli.run_output import print_verdicts
    from scenarios.scoring.result_files import FORMAT, to_json
    from twin.io.text import write_text

    if junit is not None:
        write_text(junit, to_junit(results))
    if not as_json:
        print_verdicts(results)
        return
    summaries = [result.summary() for result in results]
    whole = {
        "format": FORMAT,
        "passed": all(result.passed for result in results),
        "runs": summaries,
    }
    print(to_json(whole if several else summaries[0]), end="")
