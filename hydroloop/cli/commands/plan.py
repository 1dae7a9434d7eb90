"""`hydroloop plan`."""

import importlib
import time
from typing import Annotated

import typer

from hydroloop.cli import options
from hydroloop.cli.exit_status import ExitStatus
from hydroloop.cli.interrupts import Interrupts, exit_at_once
from twin.clock import parse_option_s

_STARTED = time.monotonic()


def plan(
    source: options.Source,
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="hybrid (default), milp, ga, ga-deb or ga-proportional."),
    ] = None,
    time_limit: Annotated[
        str | None, typer.Option(metavar="30s", help="Search until then, start-up included.")
    ] = None,
    evaluations: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Search for this many simulations.")
    ] = None,
    workers: options.WorkerCount = None,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    assignments: options.Assignments = None,
    seed: options.Seed = None,
    duration: options.Duration = None,
) -> None:
    """Make one plan on the model, with no plant."""
    shorthands: dict[str, object] = {"seed": seed, "duration": duration, "control.method": method}
    deadline = None if time_limit is None else _STARTED + parse_option_s("--time-limit", time_limit)
    with Interrupts() as interrupts:
        try:
            with interrupts.loading():
                from hydroloop.cli.plan_output import conclude
                from hydroloop.cli.terminal import progress_bar
                from hydroloop.result_files import results_folder, save_plan
                from scenarios.run.plan import plan_scenario
                from scenarios.scoring.input_guard import PLAN_FILES, check_inputs_survive

                scenario = options.load(source, assignments, shorthands)
                check_inputs_survive(scenario, out, PLAN_FILES)
                importlib.import_module("controller.planning.planner")
            with results_folder(out, f"{scenario.name}-plan", force) as folder:
                with progress_bar(scenario.name, 1.0) as advance:
                    result = plan_scenario(
                        scenario,
                        time_limit_s=None if deadline is None else deadline - time.monotonic(),
                        evaluations=evaluations,
                        workers=workers,
                        on_progress=advance,
                        interrupted=lambda: interrupts.requested,
                    )
                save_plan(result, folder)
            status = conclude(result, folder, as_json)
        except KeyboardInterrupt:
            typer.echo("Interrupted before there was any plan. Nothing was written.", err=True)
            status = ExitStatus.INTERRUPTED
        if interrupts.requested:
            # Python's own exit would wait for a solve that was left behind.
            exit_at_once(ExitStatus.INTERRUPTED)
        raise typer.Exit(status)
