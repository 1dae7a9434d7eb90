"""A result as a folder of files."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from hydroloop.report import compare_report, plan_report, run_report
from scenarios.comparing import CompareResult
from scenarios.planning import PlanResult
from scenarios.results import prepare_folder, record_files, scenario_files, to_json, write_files
from scenarios.runner import RunResult


@contextlib.contextmanager
def results_folder(out: Path | None, name: str, force: bool = False) -> Iterator[Path]:
    """`prepare_folder`, but the folders that it made go again if nothing was written to them."""
    wanted = out or Path("results")
    # Unlike Path.exists, this does not raise where a folder may not be read.
    made = [path for path in (wanted, *wanted.parents) if not os.path.lexists(path)]
    folder = prepare_folder(out, name, force)
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):
            for path in made if out else [folder, *made]:
                path.rmdir()


def save_run(result: RunResult, folder: Path) -> None:
    files = scenario_files(result.scenario) | record_files(result.record, result.log)
    # The numbers go first, so that no fault in drawing them can lose them.
    write_files(folder, files | {"summary.json": to_json(result.summary())})
    write_files(folder, {"report.html": run_report(result)})


def save_plan(result: PlanResult, folder: Path) -> None:
    files = scenario_files(result.scenario) | {"schedule.csv": result.plan.schedule.to_csv()}
    write_files(folder, files | {"summary.json": to_json(result.summary())})
    write_files(folder, {"report.html": plan_report(result)})


def save_comparison(result: CompareResult, folder: Path) -> None:
    files = scenario_files(result.scenario) | {"runs.csv": result.runs_csv()}
    write_files(folder, files | {"summary.json": to_json(result.summary())})
    write_files(folder, {"report.html": compare_report(result)})
