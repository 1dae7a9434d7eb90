"""One plan on a scenario's model, with no plant."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

from controller.planning.plan import OperatingPlan
from scenarios.run.plan_baseline import against_baseline
from scenarios.scenario import CheckedScenario
from scenarios.scoring.result_files import summary_head


@dataclass(frozen=True)
class PlanResult:
    """A plan, with the scenario that it was made for."""

    scenario: CheckedScenario
    plan: OperatingPlan

    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        plan = self.plan
        return {
            **summary_head(self.scenario),
            "method": plan.method,
            "stopped_by": "interrupted" if plan.interrupted else None,
            **plan.figures(),
            **against_baseline(self.scenario.system, plan),
            "violations": [asdict(violation) for violation in plan.violations],
            "impossible": plan.impossible,
            "plan_notices": list(plan.notices),
        }


def plan_scenario(
    scenario: CheckedScenario,
    *,
    time_limit_s: float | None = None,
    evaluations: int | None = None,
    workers: int | None = None,
    on_progress: Callable[[float], None] | None = None,
    interrupted: Callable[[], bool] | None = None,
) -> PlanResult:
    """Make one plan on the scenario's model.

    Search for so long, or for so many evaluations, or else with the scenario's effort. Once
    `interrupted` is true, the plan is the best so far; with none yet, KeyboardInterrupt is raised.
    """
    deadline = None if time_limit_s is None else time.monotonic() + time_limit_s
    from controller.planning.planner import plan_day

    setup, seed = scenario.control, scenario.settings.seed
    plan = plan_day(setup, seed, evaluations, deadline, workers, on_progress, interrupted)
    return PlanResult(scenario, plan)
