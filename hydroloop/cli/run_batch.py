"""The runs of one `hydroloop run`: each is executed, saved and printed, whatever ends it."""

import contextlib
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from hydroloop.cli.exit_status import ExitStatus
from hydroloop.cli.interruptible import LEFT_BEHIND, OnHang
from hydroloop.cli.interrupts import Interrupts
from hydroloop.cli.junit import to_junit
from hydroloop.cli.run_output import (
    exit_status,
    print_figures,
    print_verdicts,
    warn_of_failed_solves,
)
from hydroloop.cli.terminal import progress_bar, say
from hydroloop.result_files import results_folder, save_run
from scenarios.run.closed_loop import OnProgress, RunResult
from scenarios.run.serve_plant import ServedResult
from scenarios.scenario import CheckedScenario
from scenarios.scoring.result_files import FORMAT, to_json
from twin.io.text import write_text

Execute = Callable[[CheckedScenario, OnProgress, OnHang], RunResult]


class RunBatch:
    """Runs scenarios in turn, until the last or a signal."""

    def __init__(
        self, scenarios: Sequence[CheckedScenario], as_json: bool, junit: Path | None
    ) -> None:
        self._scenarios, self._as_json, self._junit = scenarios, as_json, junit
        self._results: list[RunResult] = []
        # Stacks, as another thread must be able to close them if the controller hangs.
        self._whole, self._bar = contextlib.ExitStack(), contextlib.ExitStack()

    def run(
        self, execute: Execute, places: Sequence[Path | None], force: bool, interrupts: Interrupts
    ) -> ExitStatus:
        """Run each scenario, with its results in its place, and return the worst status."""
        with self._whole as whole, self._bar as bar:
            if self._as_json:
                # What a user's controller prints must not spoil the JSON.
                whole.enter_context(contextlib.redirect_stdout(sys.stderr))
            jobs = [
                (scenario, whole.enter_context(results_folder(place, scenario.name, force)))
                for scenario, place in zip(self._scenarios, places, strict=True)
            ]
            self._write_junit()
            for scenario, folder in jobs:
                total_s = scenario.settings.duration_s
                advance = bar.enter_context(progress_bar(scenario.name, total_s))
                try:
                    result = execute(scenario, advance, partial(self._finish_after_hang, folder))
                except KeyboardInterrupt:
                    bar.close()
                    say(f"Interrupted before the run of {scenario.name} began.")
                    break
                self._keep(result, folder)
                if interrupts.requested or exit_status(result) == ExitStatus.INTERRUPTED:
                    break
        self._print_all()
        if self._not_run:
            return ExitStatus.INTERRUPTED
        return max(map(exit_status, self._results))

    @property
    def _not_run(self) -> list[str]:
        return [scenario.name for scenario in self._scenarios[len(self._results) :]]

    def _keep(self, result: RunResult, folder: Path) -> None:
        # Files come before any printing, which fails once Ctrl-C has ended a pipe's reader.
        save_run(result, folder)
        self._results.append(result)
        self._write_junit()
        self._bar.close()
        if isinstance(result, ServedResult) and result.overruns:
            say(f"Overruns: {result.overruns}. Lower --speed, or lengthen plant.step.")
        if not self._as_json:
            print_figures(result)
        warn_of_failed_solves(result)
        if result.stopped_by:
            say(f"Error: {result.stopped_by}" if str(result.stopped_by) else "Interrupted.")
        say(f"Results{' so far' if result.stopped_by else ''}: {folder / 'report.html'}")

    def _write_junit(self) -> None:
        """Also before the first result, so that an earlier report cannot pass for this one."""
        if self._junit is not None:
            write_text(self._junit, to_junit(self._results, self._not_run))

    def _finish_after_hang(self, folder: Path, result: RunResult | None) -> None:
        with self._whole, self._bar:
            if result:
                self._keep(result, folder)
        say(f"Warning: {LEFT_BEHIND}")
        self._print_all()

    def _print_all(self) -> None:
        results = self._results
        if not self._as_json:
            print_verdicts(results)
        elif results or len(self._scenarios) > 1:
            summaries = [result.summary() for result in results]
            passed = not self._not_run and all(result.passed for result in results)
            whole = {"format": FORMAT, "passed": passed, "runs": summaries}
            print(to_json(whole if len(self._scenarios) > 1 else summaries[0]), end="")
