"""What a controller expected and decided, for logs and reports.

No figure of a run's cost or limits comes from here.
"""

from dataclasses import dataclass, field

from twin.arrays import Floats, Ints
from twin.log import LogEntry
from twin.schedule import Schedule


@dataclass(frozen=True)
class PlanNote:
    """A plan as it was adopted: when, why, and what it predicted."""

    time_s: int
    reason: str
    seconds: float
    feasible: bool
    schedule: Schedule
    times_s: Ints
    levels_m: Floats
    """[time, tank], as predicted."""
    demand_m3_s: Floats
    """The forecast of all consumers' demand, from each of `times_s`."""


@dataclass(frozen=True)
class DoseNote:
    """One dose for each booster, before and after the lower layer's correction."""

    time_s: int
    planned_mg_l: tuple[float, ...]
    applied_mg_l: tuple[float, ...]


@dataclass
class Trace:
    """A controller's own account of a run: its plans, doses and log."""

    plans: list[PlanNote] = field(default_factory=list)
    plans_failed: int = 0
    """Solves that raised or overran, so that the plan before went on."""
    doses: list[DoseNote] = field(default_factory=list)
    log: list[LogEntry] = field(default_factory=list)
    solving: bool | None = None
    """Whether a plan is being solved now. None until the first is begun."""

    def note(self, time_s: int, kind: str, message: str) -> None:
        """Add an entry to the log."""
        self.log.append(LogEntry(time_s, "controller", kind, message))
