"""A result as a folder of files."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hydroloop.report import compare_report, plan_report, run_report
from hydroloop.report.study.page import study_report
from scenarios.controllers.registry import controller_paths
from scenarios.run.closed_loop import RunResult
from scenarios.run.compare import CompareResult
from scenarios.run.plan import PlanResult
from scenarios.scenario import CheckedScenario
from scenarios.scoring.input_guard import RUN_FILES, check_inputs_survive, scenario_copy
from scenarios.scoring.result_files import (
    prepare_folder,
    record_files,
    remove_consumers_csv,
    to_json,
    write_files,
)
from scenarios.study.execution.coordinator import Coordinator
from twin.errors import InputError
from twin.io.same_file import refuse_to_replace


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


def check_run_inputs_survive(
    scenarios: Sequence[CheckedScenario],
    folders: Sequence[Path | None],
    controller: str,
    junit: Path | None,
) -> None:
    """Raise InputError if any of the runs' results would replace an input of any of them."""
    inputs = [*controller_paths(controller), *(p for s in scenarios for p in s.source.paths)]
    for scenario, folder in zip(scenarios, folders, strict=True):
        check_inputs_survive(scenario, folder, RUN_FILES, inputs)
    if junit is not None:
        cure = "Name another --junit, such as junit.xml."
        refuse_to_replace(junit, inputs, cure)
        names = (*RUN_FILES, "scenario.toml", "inputs")
        results = (os.path.realpath(f / name) for f in folders if f for name in names)
        if any(map(Path(os.path.realpath(junit)).is_relative_to, results)):
            raise InputError(f"--junit {junit} is one of the run's result files. {cure}")


def save_run(result: RunResult, folder: Path) -> None:
    """Write a run's result files and its report."""
    files = scenario_copy(result.scenario, folder) | record_files(result.record, result.log)
    if not result.record.consumers:
        remove_consumers_csv(folder)
    # The numbers go first, so that no fault in drawing them can lose them.
    write_files(folder, files | {"summary.json": to_json(result.summary())})
    write_files(folder, {"report.html": run_report(result)})


def save_plan(result: PlanResult, folder: Path) -> None:
    """Write a plan's result files and its report."""
    files = scenario_copy(result.scenario, folder) | {"schedule.csv": result.plan.schedule.to_csv()}
    write_files(folder, files | {"summary.json": to_json(result.summary())})
    write_files(folder, {"report.html": plan_report(result)})


def save_comparison(result: CompareResult, folder: Path) -> None:
    """Write a comparison's result files and its report."""
    files = scenario_copy(result.scenario, folder) | {"runs.csv": result.runs_csv()}
    write_files(folder, files | {"summary.json": to_json(result.summary())})
    write_files(folder, {"report.html": compare_report(result)})


def save_study(coordinator: Coordinator, folder: Path) -> dict[str, Any]:
    """Write a finished study's summary.json and report, and return the summary."""
    # scipy takes a second to import, which the first run need not wait for.
    from scenarios.study.statistics.summary import summarise

    summary = summarise(coordinator)
    write_files(folder, {"summary.json": to_json(summary)})
    write_files(folder, {"report.html": study_report(coordinator.study, summary)})
    return summary
