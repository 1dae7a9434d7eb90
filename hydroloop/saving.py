"""A result as a folder of files."""

from pathlib import Path

from hydroloop.report import compare_report, plan_report, run_report
from scenarios.comparing import CompareResult
from scenarios.planning import PlanResult
from scenarios.results import record_files, scenario_files, to_json, write_files
from scenarios.runner import RunResult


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
