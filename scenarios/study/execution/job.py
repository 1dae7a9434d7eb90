"""One run as a worker gets it, and what comes back. Neither holds a path object or needs a disk."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from scenarios.controllers.loader import ControllerFile
from scenarios.loading.source import FILE_KEYS, ScenarioSource
from scenarios.run.closed_loop import run_scenario
from scenarios.scenario import build_scenario
from scenarios.scoring.caveats import baseline_caveats, loses_a_drive
from scenarios.study.design.model import BASELINE, Study, StudyRun
from twin.errors import HydroloopError

Status = Literal["ok", "error", "timeout", "crashed"]
_REASON_CHARACTERS = 1000


@dataclass(frozen=True)
class Job:
    """All that a worker needs for one run: the scenario's keys and files, and the controller."""

    name: str
    data: dict[str, Any]
    files: dict[str, str]
    controller: str
    controller_file: ControllerFile | None
    timeout_s: int


@dataclass(frozen=True)
class Outcome:
    """How a job ended: its figures if it finished, and else the reason."""

    status: Status
    reason: str = ""
    figures: dict[str, float | None] = field(default_factory=dict)
    expect: dict[str, dict[str, float]] = field(default_factory=dict)
    """The run's own expectations. They are checked once its baseline is there too."""
    seconds: float = 0.0
    broken: list[str] | None = None
    """The kinds of limit that the run broke. None in a journal that holds only figures."""
    worst: str = ""
    """The message of its worst breach."""
    caveats: list[str] = field(default_factory=list)
    """Of a baseline: what makes it a poor measure."""
    is_void: bool = False
    """Of a baseline: whether no saving can be measured against it."""


def job_for(study: Study, run: StudyRun) -> Job:
    """The job of one run, with its keys set and the texts of its files inside."""
    source = study.scenario.with_keys(study.overrides(run) | {"seed": run.seed})
    names = [name for key in FILE_KEYS if isinstance(name := source.given(key), str)]
    return Job(
        name=source.name,
        data=source.data,
        files={name: source.read(name) for name in names},
        controller=run.controller,
        controller_file=study.controllers.get(run.controller),
        timeout_s=study.settings.timeout_s,
    )


def perform(job: Job, on_progress: Callable[[int], None]) -> Outcome:
    """Do a job in this process, with no baseline. An exception becomes an `error` outcome."""
    try:
        scenario = build_scenario(
            ScenarioSource(job.name, job.name, job.data, Path(), files=job.files)
        )
        result = run_scenario(
            scenario,
            job.controller,
            "direct",
            factory=job.controller_file,
            with_baseline=False,
            on_progress=on_progress,
        )
        if result.stopped_by:
            return _failure(result.stopped_by)
        expect = {n: e.model_dump(exclude_none=True) for n, e in scenario.settings.expect.items()}
        caveats, is_void = [], False
        if job.controller == BASELINE:
            caveats = baseline_caveats(scenario.plant.system, result.record, result.figures)
            is_void = loses_a_drive(scenario.plant.system, scenario.settings.duration_s)
        return Outcome(
            "ok",
            figures=asdict(result.figures),
            expect=expect,
            broken=sorted({breach.limit for breach in result.breaches}),
            worst=result.breaches[0].message if result.breaches else "",
            caveats=caveats,
            is_void=is_void,
        )
    except Exception as error:
        return _failure(error)


def _failure(error: BaseException) -> Outcome:
    reason = str(error) if isinstance(error, HydroloopError) else repr(error)
    one_line = " ".join(reason.encode(errors="replace").decode().replace("\0", " ").split())
    return Outcome("error", one_line[:_REASON_CHARACTERS])
