"""`hydroloop study`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydroloop.cli import options
from hydroloop.cli.exit_status import ExitStatus
from hydroloop.cli.interrupts import Interrupts
from twin.errors import InputError, RunError

if TYPE_CHECKING:
    from scenarios.study.execution.pool import Pool


def study(
    source: Annotated[
        str,
        typer.Argument(
            metavar="STUDY.toml", help="A study file, or a bundled name such as demand-robustness."
        ),
    ],
    workers: options.WorkerCount = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run on this Dask cluster: tcp://HOST:8786."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Where results go, or the study to resume. Default: a new folder under results/.",
        ),
    ] = None,
    force: options.Force = False,
    retry: Annotated[
        bool, typer.Option("--retry", help="Do the runs that raised, hung or crashed again.")
    ] = False,
    as_json: options.AsJson = False,
    assignments: options.Assignments = None,
    seeds: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="In place of the file's seeds.")
    ] = None,
    seed: options.Seed = None,
    duration: options.Duration = None,
) -> None:
    """Run a scenario many times, varied, and give the statistics."""
    from contextlib import closing

    from hydroloop.cli import study_output
    from hydroloop.cli.terminal import say
    from hydroloop.result_files import save_study
    from scenarios.study.design.loader import load_study
    from scenarios.study.execution.coordinator import Coordinator
    from scenarios.study.storage.folder import open_folder

    if workers and scheduler is not None:
        raise InputError("--workers and --scheduler exclude each other. Drop one of the two.")
    overrides = options.overrides(assignments, {"seed": seed, "duration": duration})
    design = load_study(source, overrides, seeds)
    with (
        Interrupts() as interrupts,
        closing(_pool(workers, scheduler)) as pool,
        open_folder(design, out, force) as (folder, journal),
    ):
        if retry:
            journal.forget_unfinished()
        study_output.announce(design, folder, journal.count())
        coordinator = Coordinator(design, folder, journal)
        try:
            with study_output.progress(design.name) as advance:
                interrupts.call(lambda: coordinator.run(pool, advance))
            pool.close()
            summary = save_study(coordinator, folder)
        except (KeyboardInterrupt, RunError) as error:
            say(f"Error: {error}" if isinstance(error, RunError) else "Interrupted.")
            study_output.say_how_to_resume(folder, journal.count(), out is not None)
            status = ExitStatus.FAULT if isinstance(error, RunError) else ExitStatus.INTERRUPTED
            raise typer.Exit(status) from None
    study_output.conclude(summary, folder, as_json)
    raise typer.Exit(ExitStatus.DONE if summary["passed"] else ExitStatus.FAILED)


def _pool(workers: int | None, scheduler: str | None) -> "Pool":
    from hydroloop.cli.terminal import say
    from scenarios.study.execution.cluster import ClusterPool
    from scenarios.study.execution.pool import LocalPool
    from twin.parallel.process import usable_cores

    if scheduler is None:
        return LocalPool(workers or usable_cores())
    return ClusterPool(scheduler, say)
