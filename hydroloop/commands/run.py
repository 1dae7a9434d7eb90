"""`hydroloop run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from hydroloop import options
from hydroloop.exit_status import ExitStatus

if TYPE_CHECKING:
    from scenarios.runner import RunResult
    from scenarios.scenario import Scenario


def run(
    sources: Annotated[
        list[str], typer.Argument(metavar="SCENARIO...", help=options.SCENARIO_HELP)
    ],
    controller: options.ControllerName = "two-layer",
    transport: Annotated[
        Literal["opcua", "direct"],
        typer.Option(help="direct is in-process, with the same results."),
    ] = "opcua",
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
    from hydroloop.closing import exit_status, print_figures
    from hydroloop.junit import check_junit_target
    from hydroloop.saving import save_run
    from hydroloop.terminal import progress_bar, say
    from scenarios.controllers import check_controller
    from scenarios.runner import run_scenario

    scenarios = [
        options.load(s, assignments, {"seed": seed, "duration": duration}) for s in sources
    ]
    check_controller(controller)
    check_junit_target(junit, force)
    results = []
    for scenario, folder in zip(scenarios, _folders(scenarios, out, force), strict=True):
        with progress_bar(scenario.name, scenario.settings.duration_s) as advance:
            result = run_scenario(scenario, controller, transport, on_progress=advance)
        results.append(result)
        save_run(result, folder)
        if not as_json:
            print_figures(result)
        if result.stopped_by:
            say(f"Error: {result.stopped_by}" if str(result.stopped_by) else "Interrupted.")
        say(f"Results{' so far' if result.stopped_by else ''}: {folder / 'report.html'}")
        if exit_status(result) == ExitStatus.INTERRUPTED:
            break
    _conclude(results, len(sources) > 1, as_json, junit)
    raise typer.Exit(max(map(exit_status, results)))


def _folders(scenarios: "list[Scenario]", out: Path | None, force: bool) -> list[Path]:
    """Several scenarios each get a folder of their own inside `out`."""
    from scenarios.results import prepare_folder

    names = [scenario.name for scenario in scenarios]
    if out is None or len(names) == 1:
        return [prepare_folder(out, name, force) for name in names]
    distinct = [f"{name}-{n}" if names.count(name) > 1 else name for n, name in enumerate(names, 1)]
    return [prepare_folder(out / name, name, force) for name in distinct]


def _conclude(results: "list[RunResult]", several: bool, as_json: bool, junit: Path | None) -> None:
    from hydroloop.closing import print_verdicts
    from hydroloop.junit import to_junit
    from scenarios.results import FORMAT, to_json
    from twin.files import write_text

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
