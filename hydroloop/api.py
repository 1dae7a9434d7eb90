"""The Python API: load and change a scenario, plan or run it, compare methods, run a study."""

import logging
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from controller.settings import METHODS
from hydroloop.api_results import Plan, Run, Runs, RunStopped, comparison, study_results
from scenarios.controllers.registry import check_controller
from scenarios.controllers.twin import Twin
from scenarios.controllers.user import UserControllerAdapter
from scenarios.loading.source import ScenarioSource, is_wntr_model, read_source, wntr_model_text
from scenarios.run.closed_loop import run_scenario
from scenarios.run.compare import compare_methods
from scenarios.run.plan import plan_scenario
from scenarios.scenario import CheckedScenario, build_scenario
from twin.clock import parse_option_s
from twin.errors import InputError, suggest
from twin.parallel.process import usable_cores


class Scenario:
    """A checked scenario. It never changes, and holds its files' texts. Get one from `load`.

    `name` is its name, and `notices` says what was assumed for you.
    """

    def __init__(self, source: ScenarioSource) -> None:
        self._checked = build_scenario(source)
        self.name: str = self._checked.name
        self.notices: tuple[str, ...] = self._checked.notices

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of every key as the file would hold it, with the defaults filled in."""
        return self._checked.settings.model_dump(by_alias=True, exclude_none=True)

    @cached_property
    def twin(self) -> Twin:
        """The model that a controller would get."""
        return Twin(self._checked.control)

    def change(self, keys: Mapping[str, object]) -> "Scenario":
        """A new scenario with these dotted keys set, as `--set` does."""
        return Scenario(_with_keys(self._checked.source, keys))

    def __repr__(self) -> str:
        return f"<hydroloop.Scenario {self.name}>"


def load(source: object, keys: Mapping[str, object] | None = None) -> Scenario:
    """Load a scenario from a bundled name, a .toml or .inp file, or a WNTR model.

    `keys` sets dotted scenario keys, as `--set` does. Raises InputError, which lists the faults.
    """
    if isinstance(source, str | os.PathLike):
        return Scenario(_with_keys(read_source(os.fspath(source)), keys or {}))
    if not is_wntr_model(source):
        raise InputError(f"A {type(source).__name__} is no scenario. Give a path or a WNTR model.")
    name = Path(getattr(source, "name", None) or "network").stem
    return Scenario(
        _with_keys(ScenarioSource(name, name, {}, Path()), {"network": source, **(keys or {})})
    )


def run(
    scenario: Scenario | str | os.PathLike[str],
    controller: str | Callable[..., object] = "two-layer",
    *,
    transport: Literal["opcua", "direct"] = "opcua",
) -> Run:
    """Run a controller against the plant in closed loop, and score it beside the baseline.

    `controller` is a name as for `--controller`, a class, or a function that builds one from a
    `Twin`. `transport="direct"` is in-process, with the same results. Raises RunStopped, with the
    results so far, if the run ends early.
    """
    _choose("transport", transport, ("opcua", "direct"))
    if isinstance(controller, str):
        check_controller(controller)
        result = run_scenario(_checked(scenario), controller, transport)
    elif callable(controller):
        name = getattr(getattr(controller, "func", controller), "__name__", "custom")
        factory = partial(UserControllerAdapter, build=controller)
        result = run_scenario(_checked(scenario), name, transport, factory=factory)
    else:
        kind = type(controller).__name__
        raise InputError(f"Give the class {kind} itself, or a function: lambda twin: {kind}(...).")
    if isinstance(result.stopped_by, KeyboardInterrupt):
        raise result.stopped_by
    if result.stopped_by:
        raise RunStopped(str(result.stopped_by), Run(result)) from result.stopped_by.__cause__
    return Run(result)


def plan(
    scenario: Scenario | str | os.PathLike[str],
    *,
    method: str | None = None,
    time_limit: str | None = None,
) -> Plan:
    """Make one plan on the model, with no plant. It is returned even if it is not feasible.

    `method` takes the place of `control.method`. `time_limit` reads like `"30s"`.
    """
    chosen = _checked(scenario)
    if method is not None:
        chosen = build_scenario(chosen.source.with_keys({"control.method": method}))
    limit_s = None if time_limit is None else parse_option_s("time_limit", time_limit)
    return Plan(plan_scenario(chosen, time_limit_s=limit_s))


def compare(
    scenario: Scenario | str | os.PathLike[str],
    *,
    methods: Sequence[str] = METHODS,
    seeds: int = 10,
    evaluations: int = 20_000,
    workers: int | None = None,
) -> Runs:
    """Compare the planning methods, each over several seeds and with equal evaluations.

    The result has a row for each plan. `workers` counts processes; the default is one a core.
    """
    names = [methods] if isinstance(methods, str) else list(methods)
    for name in names or [""]:
        _choose("method", name, METHODS)
    if min(seeds, evaluations, 1 if workers is None else workers) < 1:
        raise InputError("seeds, evaluations and workers must each be at least 1.")
    chosen = [method for method in METHODS if method in names]
    return comparison(compare_methods(_checked(scenario), chosen, seeds, evaluations, workers))


def study(
    source: str | os.PathLike[str],
    keys: Mapping[str, object] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    seeds: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Runs:
    """Run a study file or a bundled study, with the dotted scenario `keys` set.

    Each run is kept in `out`, from where it resumes, or else in a new folder under `results/`. The
    runs go to `workers` local processes, or to the Dask cluster at the address `scheduler`.
    """
    from hydroloop.result_files import save_study
    from scenarios.study.design.loader import load_study
    from scenarios.study.execution.cluster import ClusterPool
    from scenarios.study.execution.coordinator import Coordinator
    from scenarios.study.execution.pool import LocalPool
    from scenarios.study.storage.folder import open_folder

    if workers is not None and (workers < 1 or scheduler is not None):
        raise InputError("Give workers, at least 1, or a scheduler, and not both.")
    design = load_study(os.fspath(source), {k: _plain(v) for k, v in (keys or {}).items()}, seeds)
    warn = logging.getLogger("hydroloop").warning
    pool = ClusterPool(scheduler, warn) if scheduler else LocalPool(workers or usable_cores())
    target = None if out is None else Path(out)
    with closing(pool), open_folder(design, target, force=False) as (folder, journal):
        coordinator = Coordinator(design, folder, journal)
        coordinator.run(pool, lambda done, total: None)
        summary = save_study(coordinator, folder)
    return study_results(summary, folder, design)


def _checked(scenario: Scenario | str | os.PathLike[str]) -> CheckedScenario:
    return (scenario if isinstance(scenario, Scenario) else load(scenario))._checked


def _choose(what: str, given: str, choices: Iterable[str]) -> None:
    if given not in choices:
        raise InputError(f"There is no {what} '{given}'. {suggest(str(given), choices)}")


def _with_keys(source: ScenarioSource, keys: Mapping[str, object]) -> ScenarioSource:
    files = dict(source.files)
    plain: dict[str, object] = {}
    for key, value in keys.items():
        if is_wntr_model(value):
            plain[key] = f"wntr-{key}.inp"
            files[f"wntr-{key}.inp"] = wntr_model_text(value)
        else:
            plain[key] = _plain(value)
            # A file that is named again is read again.
            files.pop(str(plain[key]), None)
    return replace(source, files=files).with_keys(plain)


def _plain(value: object) -> object:
    """A value as TOML would hold it."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(inner) for key, inner in value.items() if inner is not None}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
