"""What the terminal shows when a plan is made, and the command's exit status for it."""

from pathlib import Path

from hydroloop.cli.exit_status import ExitStatus
from hydroloop.cli.terminal import print_table, say
from hydroloop.labels import LABELLED, label, shown
from scenarios.run.plan import PlanResult
from scenarios.scoring.result_files import to_json


def conclude(result: PlanResult, folder: Path, as_json: bool) -> ExitStatus:
    """Print the plan's figures, caveats and violations, and return the status to end with."""
    plan = result.plan
    if as_json:
        print(to_json(result.summary()), end="")
    else:
        _print_figures(result)
    if plan.interrupted:
        say("Interrupted. This is the best plan that the search had found.")
    for notice in plan.notices:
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


def _print_figures(result: PlanResult) -> None:
    summary = result.summary()
    rows = [[label(n), shown(n, summary[n])] for n in LABELLED if summary.get(n) is not None]
    print_table(
        [result.scenario.name, result.plan.method],
        [["Feasible", "yes" if result.plan.feasible else "NO"], *rows],
    )
