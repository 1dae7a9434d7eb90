"""The `report.html` of each kind of result."""

from html import escape

from scenarios.comparing import CompareResult
from scenarios.planning import PlanResult
from scenarios.results import to_json
from scenarios.runner import RunResult


def run_report(result: RunResult) -> str:
    return f"<!doctype html><pre>{escape(to_json(result.summary()))}</pre>"


def plan_report(result: PlanResult) -> str:
    return f"<!doctype html><pre>{escape(to_json(result.summary()))}</pre>"


def compare_report(result: CompareResult) -> str:
    return f"<!doctype html><pre>{escape(to_json(result.summary()))}</pre>"
