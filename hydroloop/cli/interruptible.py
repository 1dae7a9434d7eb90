"""A controller, and a run in lockstep, that Ctrl-C can always end."""

from collections.abc import Callable, Collection
from functools import partial

from controller.base import BaseController, ControlSetup
from controller.trace import Trace
from hydroloop.cli.interrupts import PATIENCE_S, Interrupts
from scenarios.controllers.registry import find_controller
from scenarios.run.closed_loop import OnProgress, RunResult, run_scenario
from scenarios.run.transports import Transport
from scenarios.scenario import CheckedScenario
from twin.errors import HydroloopError
from twin.tags.tag import Commands, Readings

OnHang = Callable[[RunResult | None], object]

LEFT_BEHIND = f"The controller did not stop in {PATIENCE_S:g} s, and was left behind."


class InterruptibleController(BaseController):
    """The controller of this name, whose `step` a signal interrupts. Its `close` may finish."""

    def __init__(self, interrupts: Interrupts, name: str, setup: ControlSetup) -> None:
        super().__init__(setup)
        self._interrupts = interrupts
        self._inner = interrupts.call(lambda: find_controller(name)(setup))
        self.trace, self.holds_control = self._inner.trace, self._inner.holds_control

    def step(self, readings: Readings) -> Commands:
        commands = self._interrupts.call(partial(self._inner.step, readings))
        self.holds_control = self._inner.holds_control
        return commands

    def goes_on_despite(self, refused: Collection[str]) -> bool:
        return self._inner.goes_on_despite(refused)

    def close(self) -> None:
        self._interrupts.call(self._inner.close, interruptible=False)


class _Recorded(InterruptibleController):
    """A controller that keeps what it decided at each cycle, and the fault that ended it."""

    def __init__(self, interrupts: Interrupts, name: str, setup: ControlSetup) -> None:
        super().__init__(interrupts, name, setup)
        self.decisions: list[tuple[Commands, bool]] = []
        self.fault: HydroloopError | None = None

    def step(self, readings: Readings) -> Commands:
        try:
            commands = super().step(readings)
        except HydroloopError as error:
            self.fault = error
            raise
        # Commands seldom change, so a long run shares most of its entries.
        decision, last = (dict(commands), self.holds_control), self.decisions[-1:]
        self.decisions += last if last == [decision] else [decision]
        return commands


class _Replayed(BaseController):
    """A controller that repeats a recorded one's decisions, and stops where that did."""

    def __init__(self, recorded: _Recorded, setup: ControlSetup) -> None:
        super().__init__(setup)
        self.trace: Trace = recorded.trace
        self._decisions, self._fault = iter(recorded.decisions), recorded.fault

    def step(self, readings: Readings) -> Commands:
        if (decision := next(self._decisions, None)) is None:
            raise self._fault or KeyboardInterrupt
        commands, self.holds_control = decision
        return commands


def run_interruptibly(
    scenario: CheckedScenario,
    controller: str,
    transport: Transport,
    interrupts: Interrupts,
    on_progress: OnProgress,
    on_hang: OnHang,
) -> RunResult:
    """`run_scenario`, which a signal ends between two steps of the plant, or in the controller's.

    If the controller will not stop, this never returns. `on_hang` then gets the result so far, on
    another thread; None if the controller never started.
    """
    recorded: _Recorded | None = None
    finished = False

    def build(setup: ControlSetup) -> BaseController:
        nonlocal recorded
        recorded = _Recorded(interrupts, controller, setup)
        return recorded

    def after_step(time_s: int) -> None:
        nonlocal finished
        finished = time_s >= scenario.settings.duration_s
        on_progress(time_s)
        if interrupts.requested and not finished:
            raise KeyboardInterrupt

    def replay() -> RunResult | None:
        # The hung thread holds the plant. In lockstep the same commands give the same record.
        if recorded is None:
            return None
        factory = partial(_Replayed, recorded)
        return run_scenario(scenario, controller, "direct", factory=factory, with_baseline=finished)

    interrupts.rescue = lambda: on_hang(replay())
    if controller == "rules":
        # It cannot hang, and it is its own baseline.
        return run_scenario(scenario, controller, transport, on_progress=after_step)
    # The baseline comes first, and is no result. Building the controller defers signals again.
    interrupts.allow()
    return run_scenario(scenario, controller, transport, factory=build, on_progress=after_step)
