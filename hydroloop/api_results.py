"""What the Python API returns: figures, and the result files as pandas frames."""

import io
import json
import os
from collections.abc import Callable
from dataclasses import asdict
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.controllers.registry import controller_paths
from scenarios.controllers.twin import trajectory_frame
from scenarios.run.closed_loop import RunResult
from scenarios.run.compare import CompareResult
from scenarios.run.plan import PlanResult
from scenarios.scoring.figures import FIGURES
from scenarios.scoring.input_guard import COMPARE_FILES, PLAN_FILES, RUN_FILES, check_inputs_survive
from scenarios.scoring.result_files import earlier_result, prepare_folder, to_json, write_files
from scenarios.study.design.model import Study
from scenarios.study.storage.folder import STUDY_FILES, input_paths
from twin.errors import InputError, RunError
from twin.io.same_file import refuse_to_replace
from twin.io.text import read_text
from twin.schedule import Schedule

_OnFolder = Callable[[Path], None]
_CURE = "Save to another folder."


class _Result:
    """What every result has: its `summary`, and `save`.

    `check` refuses a folder in which `write` would replace an input.
    """

    def __init__(self, summary: dict[str, Any], check: _OnFolder, write: _OnFolder) -> None:
        self.summary: dict[str, Any] = json.loads(to_json(summary))
        """What summary.json holds."""
        self._check, self._write = check, write

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write the result files, and return the report's path.

        `force` overwrites earlier results, but never a file that this result was made from.
        """
        self._check(Path(folder))
        if (taken := earlier_result(Path(folder))) and not force:
            raise InputError(f"{folder} already holds {taken}. Name another, or give force=True.")
        self._write(prepare_folder(Path(folder), "", force))
        return Path(folder) / "report.html"


class Run(_Result):
    """A closed-loop run. Every figure and series is the plant's true one.

    `figures` and `baseline` are dicts by figure: the run's, and its baseline's. `passed` is the
    verdict on `[expect]`, and `failures` has a sentence for each expectation missed, or the reason
    that the run ended early. `limits_kept` is the verdict on its limits and demand, with a
    sentence for each broken limit in `violations`. `caveats` say why the savings are no fair
    comparison, if they are not. `summary` is what summary.json holds.
    """

    def __init__(self, result: RunResult) -> None:
        files = controller_paths(result.controller or "")
        check = partial(
            check_inputs_survive, result.scenario, names=RUN_FILES, other_inputs=files, cure=_CURE
        )
        super().__init__(result.summary(), check, partial(_save, "save_run", result))
        self._result = result
        self.figures: dict[str, Any] = {n: self.summary[n] for n in (*FIGURES, "saving")}
        self.baseline: dict[str, Any] = self.summary["baseline"] or {}
        self.limits_kept: bool = result.limits_kept
        self.violations: list[str] = [breach.message for breach in result.breaches]
        self.caveats: list[str] = list(result.caveats)
        self.passed: bool = result.passed
        self.failures: list[str] = (
            [str(result.stopped_by)]
            if result.stopped_by
            else [verdict.finding for verdict in result.verdicts if not verdict.passed]
        )

    @cached_property
    def timeseries(self) -> pd.DataFrame:
        """The true value of each measured tag, by `time_s`, in the network file's units."""
        record = self._result.record
        return pd.DataFrame(record.tags, index=pd.Index(record.scan_times_s, name="time_s"))

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """What the actuators did: a column for each, by `time_s`."""
        return _schedule_frame(self._result.record.schedule)

    @cached_property
    def log(self) -> pd.DataFrame:
        """Events, interlocks and the controller's notes, a row each, in order of time."""
        entries = [asdict(entry) for entry in self._result.log]
        return pd.DataFrame(entries, columns=["time_s", "source", "kind", "message"])

    def __repr__(self) -> str:
        verdict = "passed" if self.passed else "; ".join(self.failures)
        verdict += "" if self.limits_kept else "; limits NOT kept"
        cost = f"energy cost {self.figures['energy_cost']:.6g}"
        return f"<hydroloop.Run {self.summary['scenario']}: {cost}; {verdict}>"


class RunStopped(RunError):
    """A run ended early. `run` holds its results so far."""

    def __init__(self, message: str, run: Run) -> None:
        super().__init__(message)
        self.run = run

    def __reduce__(self) -> tuple[type["RunStopped"], tuple[str, Run]]:
        return RunStopped, (str(self), self.run)


class Plan(_Result):
    """One plan, with what the model predicts for it.

    `figures` and `baseline` are dicts by figure: the plan's, and the own controls' on the same
    model. `feasible` says whether it keeps every limit, and `violations` has a sentence for each
    that it breaks. `summary` is what summary.json holds.
    """

    def __init__(self, result: PlanResult) -> None:
        check = partial(check_inputs_survive, result.scenario, names=PLAN_FILES, cure=_CURE)
        super().__init__(result.summary(), check, partial(_save, "save_plan", result))
        self._result = result
        billed = {name: self.summary[name] for name in ("storage_change_m3", "bill", "bill_saving")}
        self.figures: dict[str, Any] = result.plan.figures() | billed
        self.baseline: dict[str, Any] = self.summary["baseline"] or {}
        self.feasible: bool = result.plan.feasible
        self.violations: list[str] = [violation.message for violation in result.plan.violations]

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """The planned value of each actuator: a column for each, by `time_s`."""
        return _schedule_frame(self._result.plan.schedule)

    @cached_property
    def timeseries(self) -> pd.DataFrame:
        """The prediction of each limited value, and the `energy_cost` so far, by `time_s`."""
        return trajectory_frame(self._result.scenario.system, self._result.plan.trajectory)

    def __repr__(self) -> str:
        verdict = "feasible" if self.feasible else "NOT feasible"
        cost = f"energy cost {self.figures['energy_cost']:.6g}"
        return f"<hydroloop.Plan {self.summary['scenario']}: {cost}; {verdict}>"


class Runs(_Result):
    """Many runs or plans: a row for each in `table`, and their statistics in `summary`."""

    def __init__(
        self, summary: dict[str, Any], csv: str, check: _OnFolder, write: _OnFolder
    ) -> None:
        super().__init__(summary, check, write)
        self.table: pd.DataFrame = pd.read_csv(io.StringIO(csv))


def comparison(result: CompareResult) -> Runs:
    """A comparison of methods as `Runs`."""
    check = partial(check_inputs_survive, result.scenario, names=COMPARE_FILES, cure=_CURE)
    return Runs(
        result.summary(), result.runs_csv(), check, partial(_save, "save_comparison", result)
    )


def study_results(summary: dict[str, Any], folder: Path, study: Study) -> Runs:
    """A finished study as `Runs`. It holds its files' texts, for `save` to write."""
    files = {name: read_text(folder / name) for name in STUDY_FILES}
    check = partial(_check_study_inputs_survive, input_paths(study))
    return Runs(summary, files["runs.csv"], check, partial(write_files, files=files))


def _check_study_inputs_survive(inputs: list[Path], folder: Path) -> None:
    for name in STUDY_FILES:
        refuse_to_replace(folder / name, inputs, _CURE)


def _save(function: str, result: object, folder: Path) -> None:
    # The report's libraries are slow to import, and most scripts never save.
    from hydroloop import result_files

    getattr(result_files, function)(result, folder)


def _schedule_frame(schedule: Schedule) -> pd.DataFrame:
    return pd.read_csv(io.StringIO(schedule.to_csv()), index_col="time_s")
