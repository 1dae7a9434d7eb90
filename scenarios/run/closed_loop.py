"""The main job: a controller and a plant in closed loop, scored beside the baseline."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from controller.authority.takeover import Takeover
from controller.base import BaseController, ControlSetup, Rules
from controller.trace import Trace
from plant.record import Record
from scenarios.controllers.registry import ControllerFactory, find_controller
from scenarios.run.transports import PlantLink, Transport, open_link
from scenarios.scenario import CheckedScenario
from scenarios.scoring.breaches import Breach, find_breaches, limits_kept
from scenarios.scoring.caveats import baseline_caveats, loses_a_drive, run_caveats
from scenarios.scoring.comparison import Comparison, compare_figures
from scenarios.scoring.expectations import Verdict
from scenarios.scoring.figures import Figures, score
from scenarios.scoring.result_files import summary_head
from twin.clock import HOUR_S
from twin.errors import HydroloopError, RunError
from twin.log import LogEntry
from twin.tags.commands import legal_commands
from twin.tags.names import FINISHED, HEARTBEAT, TIME
from twin.tags.tag import Commands, Tag
from twin.tags.tag_list import build_tags

OnProgress = Callable[[int], None]
"""Told the simulated time, in seconds."""


@dataclass(frozen=True)
class RunResult:
    """A run's record and its controller's trace, with the figures and verdicts they give."""

    scenario: CheckedScenario
    controller: str | None
    """None where the plant ran alone, for any client."""
    record: Record
    trace: Trace
    baseline_record: Record | None = None
    stopped_by: BaseException | None = None
    """What ended the run early: Ctrl-C, or a fault. The results then cover the time so far."""

    @cached_property
    def _comparison(self) -> Comparison:
        systems = self.scenario.system, self.scenario.plant.system
        baseline = score(*systems, self.baseline_record) if self.baseline_record else None
        is_void = bool(baseline) and loses_a_drive(systems[1], int(self.record.times_s[-1]))
        return compare_figures(score(*systems, self.record, self.trace), baseline, is_void)

    @property
    def figures(self) -> Figures:
        return self._comparison.figures

    @property
    def baseline(self) -> Figures | None:
        """The baseline's figures; None if there is no baseline."""
        return self._comparison.baseline

    @cached_property
    def breaches(self) -> list[Breach]:
        """The limits that the run broke, worst first."""
        return find_breaches(self.scenario.system, self.record)

    @property
    def limits_kept(self) -> bool:
        """Whether the run broke no limit and served all demand."""
        return limits_kept(self.breaches, self.figures.unserved_m3)

    @cached_property
    def caveats(self) -> list[str]:
        """Why the savings are no fair comparison; empty if they are, or if there are none."""
        if not (self.baseline and self.baseline_record):
            return []
        return [
            *run_caveats(self.figures, self.baseline),
            *baseline_caveats(self.scenario.plant.system, self.baseline_record, self.baseline),
        ]

    @cached_property
    def verdicts(self) -> list[Verdict]:
        """A verdict for each expectation. All fail if the run ended early."""
        expect = self.scenario.settings.expect
        if self.controller is None:
            # A plant alone has no baseline, and sees no plans.
            unknowable = ("baseline.", "saving", "bill", "plan_", "plans_")
            expect = {
                name: bounds for name, bounds in expect.items() if not name.startswith(unknowable)
            }
        verdicts = self._comparison.verdicts(expect)
        # What held for a part of the run has not passed.
        return [replace(v, passed=False) for v in verdicts] if self.stopped_by else verdicts

    @property
    def passed(self) -> bool:
        """Whether the run reached its end and met every expectation."""
        return self.stopped_by is None and all(verdict.passed for verdict in self.verdicts)

    @property
    def log(self) -> list[LogEntry]:
        """The plant's and the controller's entries together, in order of time."""
        return sorted([*self.record.log, *self.trace.log], key=lambda entry: entry.time_s)

    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        return {
            **summary_head(self.scenario),
            "controller": self.controller,
            "stopped_by": self.stopped_by and (str(self.stopped_by) or "interrupted"),
            **self._numbers(),
            "limits_kept": self.limits_kept,
            "violations": [asdict(breach) for breach in self.breaches],
            "caveats": list(self.caveats),
            "passed": self.passed,
            "expectations": [asdict(verdict) for verdict in self.verdicts],
        }

    def _numbers(self) -> dict[str, Any]:
        record, numbers = self.record, self._comparison.numbers()
        if self.controller is None:
            del numbers["saving"], numbers["baseline"]
        return {
            "simulated_hours": int(record.times_s[-1] - record.warm_up_s) / HOUR_S,
            "warm_up_hours": record.warm_up_s / HOUR_S,
            **numbers,
        }


def run_scenario(
    scenario: CheckedScenario,
    controller: str = "two-layer",
    transport: Transport = "opcua",
    *,
    factory: ControllerFactory | None = None,
    with_baseline: bool = True,
    on_progress: OnProgress | None = None,
) -> RunResult:
    """Run a controller against the plant in lockstep, and by default the baseline too.

    `factory` builds a controller that has no name of its own; `controller` then labels it. Ctrl-C
    or a HydroloopError in the loop is not raised: it becomes the result's `stopped_by`.
    """
    setup = _in_lockstep(scenario)
    with open_link(scenario.plant, transport) as link:
        factory = factory or find_controller(controller)
        baseline = run_baseline(scenario) if with_baseline and factory is not Rules else None
        instance, stopped_by = factory(setup), None
        try:
            _close_loop(link, instance, setup.cycle_s, build_tags(scenario.system), on_progress)
        except (HydroloopError, KeyboardInterrupt) as error:
            stopped_by = error
        finally:
            try:
                instance.close()
            except HydroloopError as error:
                stopped_by = stopped_by or error
        record = link.record()
    if factory is Rules and with_baseline:
        baseline = record
    # A whole baseline says nothing about a part of a run.
    return RunResult(
        scenario, controller, record, instance.trace, None if stopped_by else baseline, stopped_by
    )


def run_baseline(scenario: CheckedScenario) -> Record:
    """Simulate the baseline: the same plant, noise and events on the own controls."""
    with open_link(scenario.plant, "direct") as link:
        _close_loop(link, Rules(scenario.control), 0, {}, None)
        return link.record()


def _in_lockstep(scenario: CheckedScenario) -> ControlSetup:
    """The controller's set-up, with its cycle rounded up to a whole number of plant steps."""
    step_s = scenario.settings.plant.step_s
    return replace(scenario.control, cycle_s=math.ceil(scenario.control.cycle_s / step_s) * step_s)


def _close_loop(
    link: PlantLink,
    controller: BaseController,
    cycle_s: int,
    tags: Mapping[str, Tag],
    on_progress: OnProgress | None,
) -> None:
    readings, beats, due_s = link.read(), 0, 0.0
    takeover = Takeover(controller.setup, tags.values(), controller.trace.note)
    while not readings[FINISHED]:
        wanted: Commands = {}
        if (time_s := readings[TIME] or 0) >= due_s:
            wanted, due_s = controller.step(readings), time_s + cycle_s
        try:
            commands = legal_commands(wanted, tags)
        except ValueError as error:
            raise RunError(f"The controller gave an illegal command: {error}") from None
        commands = dict(takeover.complete(readings, commands, controller.holds_control))
        if takeover.may_beat():
            beats += 1
            commands[HEARTBEAT] = beats
        readings = link.exchange(commands)
        if on_progress:
            on_progress(int(readings[TIME] or 0))
