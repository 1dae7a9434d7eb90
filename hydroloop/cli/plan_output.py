"""What the terminal shows when a plan is made, and the command's exit status for it."""

from pathlib import Path
from typing import Any

from hydroloop.cli.exit_status import ExitStatus
from hydroloop.cli.terminal import print_table, say
from hydroloop.labels import LABELLED, label, shown
from scenarios.run.plan import PlanResult
from scenarios.scoring.result_files import to_json


def conclude(result: PlanResult, folder: Path, as_json: bool) -> ExitStatus:
    """Print the plan's figures, caveats and violations, and return the status to end with."""
    plan, summary = result.plan, result.summary()
    if as_json:
        print(to_json(summary), end="")
    else:
        _print_figures(result, summary)
    if plan.interrupted:
        say("Interrupted. This is the best plan that the search had found.")
    for notice in (*summary["caveats"], *plan.notices):
        say(notice)
    if not plan.feasible:
        say(plan.impossible or f"No feasible plan was found{' so far' * plan.interrupted}.")
        say("The least bad plan breaks these limits:")
        for violation in plan.violations:
            say(f"  {violation.message}")
    say(f"Results{' so far' * plan.interrupted}: {folder / 'report.html'}")
    if plan.interrupted:
        return ExitStatus.INTERRUPTED
    return ExitStatus.DONE if plan.feasible else ExitStatus.FAILED


def _print_figures(result: PlanResult, summary: dict[str, Any]) -> None:
    columns: dict[str, Any] = {result.plan.method: summary}
    if summary["baseline"]:
        columns["own controls"] = summary["baseline"]
    rows = [
        ["Feasible", "yes" if result.plan.feasible else "NO", "–"][: 1 + len(columns)],
        ["Limits broken", *(str(len(figures["violations"])) for figures in columns.values())],
    ]
    rows += [
        [label(name), *(shown(name, figures.get(name)) for figures in columns.values())]
        for name in LABELLED
        if summary.get(name) is not None
    ]
    print_table([result.scenario.name, *columns], rows)
