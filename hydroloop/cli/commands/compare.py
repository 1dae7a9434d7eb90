"""`hydroloop compare`."""

from functools import partial
from typing import Annotated

import typer

from hydroloop.cli import options
from hydroloop.cli.interrupts import Interrupts
from twin.errors import InputError, suggest

_POPULATION = 40


def compare(
    source: options.Source,
    methods: Annotated[
        str | None, typer.Option(metavar="A,B", help="The methods to compare. Default: all.")
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, max=1000, help="Runs of each.")] = 10,
    generations: Annotated[
        int,
        typer.Option(metavar="N", min=1, help=f"Each run may simulate {_POPULATION} × N plans."),
    ] = 500,
    workers: options.WorkerCount = None,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    assignments: options.Assignments = None,
    seed: options.Seed = None,
    duration: options.Duration = None,
) -> None:
    """Compare the planning methods over several seeds."""
    from controller.settings import METHODS
    from hydroloop.cli.terminal import print_table, progress_bar, say
    from hydroloop.labels import shown
    from hydroloop.result_files import results_folder, save_comparison
    from scenarios.run.compare import compare_methods
    from scenarios.scoring.input_guard import COMPARE_FILES, check_inputs_survive
    from scenarios.scoring.result_files import to_json

    names = methods.lower().replace(",", " ").split() if methods else METHODS
    if unknown := [name for name in names or [""] if name not in METHODS]:
        raise InputError(f"--methods: no method '{unknown[0]}'. {suggest(unknown[0], METHODS)}")
    chosen = [method for method in METHODS if method in names]
    scenario = options.load(source, assignments, {"seed": seed, "duration": duration})
    check_inputs_survive(scenario, out, COMPARE_FILES)
    evaluations, name = generations * _POPULATION, f"{scenario.name}-compare"
    search = partial(compare_methods, scenario, chosen, seeds, evaluations, workers)
    with Interrupts() as interrupts, results_folder(out, name, force) as folder:
        try:
            with progress_bar(scenario.name, len(chosen) * seeds) as advance:
                result = interrupts.call(partial(search, advance))
        except KeyboardInterrupt:
            say("Interrupted. A part of a comparison would be unfair, so nothing was written.")
            raise
        save_comparison(result, folder)
    summary = result.summary()
    if as_json:
        print(to_json(summary), end="")
    else:
        rows = [
            [
                method,
                f"{of['feasible_runs']} of {of['runs']}",
                *(shown("objective", of[rank]) for rank in ("best", "median", "worst")),
                shown("energy_cost", of["median_energy_cost"]),
            ]
            for method, of in summary["methods"].items()
        ]
        print_table(["Method", "Feasible", "Best", "Median", "Worst", "Median cost"], rows)
    say(f"Results: {folder / 'report.html'}")
