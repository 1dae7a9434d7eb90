"""The result of one search, as a full EPANET replay finds it."""

from dataclasses import dataclass

from controller.dosing.response import DoseResponse
from controller.settings import Method
from twin.schedule import Schedule
from twin.simulation.simulator import Trajectory


@dataclass(frozen=True)
class Violation:
    """A limit or switching rule that a plan breaks, or a solver warning that it causes."""

    limit: str
    time_s: int
    amount: float
    """How far the limit is broken at its worst, in `unit`."""
    unit: str
    message: str


@dataclass(frozen=True)
class Progress:
    """The best plan after so many evaluations."""

    evaluations: int
    objective: float
    feasible: bool


@dataclass(frozen=True)
class PlanBaseline:
    """The own controls on a plan's model, horizon and forecast."""

    trajectory: Trajectory
    energy_cost: float
    chlorine_mae_mg_l: float | None
    violations: tuple[Violation, ...]
    """Of limits alone, as the switching rules hold on a grid that the own controls ignore."""


@dataclass(frozen=True)
class OperatingPlan:
    """A schedule for the hours ahead, with the trajectory, costs and violations of its replay."""

    method: Method
    schedule: Schedule
    trajectory: Trajectory
    energy_cost: float
    energy_kwh: float
    operating_cost: float
    chlorine_mae_mg_l: float | None
    objective: float
    violations: tuple[Violation, ...]
    evaluations: int
    seconds: float
    progress: tuple[Progress, ...]
    impossible: str | None = None
    """Why no plan at all can keep the limits, where that can be shown."""
    notices: tuple[str, ...] = ()
    response: DoseResponse | None = None
    """Of a replan, for the lower layer."""
    baseline: PlanBaseline | None = None
    """None for a replan."""
    interrupted: bool = False
    """True if this is the best so far of a search that was cut short."""
    left_to_plant: bool = False
    """True if the drives are not commanded, and this is what the own controls should do."""
    is_safe: bool = True
    """False if the server refuses commands that the plant cannot do without."""

    @property
    def feasible(self) -> bool:
        return not self.violations

    def figures(self) -> dict[str, float | None]:
        """The plan's figures, under the names that result files use."""
        return {
            "feasible": self.feasible,
            "energy_cost": self.energy_cost,
            "energy_kwh": self.energy_kwh,
            "operating_cost": self.operating_cost,
            "chlorine_mae": self.chlorine_mae_mg_l,
            "objective": self.objective,
            "evaluations": self.evaluations,
            "seconds": self.seconds,
        }
