"""What the terminal shows when a run ends, and the command's exit status for it."""

from collections.abc import Sequence

from hydroloop.cli.exit_status import ExitStatus
from hydroloop.cli.terminal import print_paragraphs, print_table, say
from hydroloop.labels import label, shown
from hydroloop.report.common import counted
from hydroloop.report.run_figures import worth_showing
from hydroloop.report.run_verdict import banner, has_baseline, never_planned
from scenarios.run.closed_loop import RunResult
from scenarios.scoring.comparison import SAVINGS
from twin.errors import InputError


def print_figures(result: RunResult) -> None:
    """Print a table of the run's figures, beside the baseline's if it has one, and its verdict."""
    summary = result.summary()
    columns = {result.controller or "plant": summary}
    if has_baseline(result):
        columns["baseline"] = summary["baseline"] | dict.fromkeys(SAVINGS)
    rows = [
        [label(name), *(shown(name, figures[name]) for figures in columns.values())]
        for name in worth_showing(result, summary)
    ]
    print_table([result.scenario.name, *columns], rows)
    verdict = banner(result)
    print_paragraphs(f"{verdict.headline}.", map(str, verdict.details))


def warn_of_failed_solves(result: RunResult) -> None:
    """Warn if any of the controller's attempts to plan failed."""
    if never := never_planned(result):
        say(f"Warning: {never}")
    elif failed := result.trace.plans_failed:
        say(f"Warning: {counted(failed, 'attempt')} to plan failed. log.csv says why.")


def print_verdicts(results: Sequence[RunResult]) -> None:
    """Print one table of the runs' expectations and verdicts, if there are any."""
    rows = []
    for result in results:
        name = result.scenario.name
        for verdict in result.verdicts:
            value = "does not apply" if verdict.value is None else f"{verdict.value:.6g}"
            rows.append(
                [name, verdict.figure, verdict.wanted, value, "pass" if verdict.passed else "FAIL"]
            )
        if result.stopped_by and (result.verdicts or len(results) > 1):
            rows.append([name, "", "a whole run", "ended early", "FAIL"])
    # One scenario needs no column of its name, which would crowd a terminal of 80 columns.
    first = int(len(results) == 1)
    header = ["Scenario", "Figure", "Expected", "Value", "Verdict"]
    if rows:
        print_table(header[first:], [row[first:] for row in rows])


def exit_status(result: RunResult) -> ExitStatus:
    """The status that a run ends with: by what stopped it, or else by its expectations."""
    if isinstance(result.stopped_by, KeyboardInterrupt):
        return ExitStatus.INTERRUPTED
    if result.stopped_by:
        return (
            ExitStatus.BAD_INPUT if isinstance(result.stopped_by, InputError) else ExitStatus.FAULT
        )
    return ExitStatus.DONE if result.passed else ExitStatus.FAILED
