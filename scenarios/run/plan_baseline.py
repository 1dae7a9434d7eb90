"""A plan beside its baseline: the own controls on the same model, horizon and forecast."""

from dataclasses import asdict
from typing import Any

from controller.planning.plan import OperatingPlan, Violation
from controller.planning.violations import FINAL
from scenarios.scoring.bill import Account, account, bill, share_saved
from scenarios.scoring.caveats import loses_a_drive, short_caveats, storage_caveats, timers_run_out
from twin.costs import operating_cost
from twin.simulation.simulator import Trajectory
from twin.system import System


def against_baseline(system: System, plan: OperatingPlan) -> dict[str, Any]:
    """The keys of a plan's summary that compare it with the own controls.

    A simulation that broke off has no figures to compare.
    """
    own, is_whole = plan.baseline, plan.trajectory.complete
    # The plan's own sum, which may differ in its last bit.
    ours = _account(system, plan.trajectory)._replace(operating_cost=plan.operating_cost)
    keys: dict[str, Any] = {
        "storage_change_m3": ours.storage_change_m3 if is_whole else None,
        "bill": None,
        "bill_saving": None,
        "baseline": None,
        "caveats": [],
    }
    if own is None:
        return keys
    if not own.trajectory.complete:
        when = system.network.clock.describe(int(own.trajectory.times_s[-1]))
        notice = f"EPANET cannot solve the own controls past {when}, so there is no comparison."
        return keys | {"caveats": [notice]}
    theirs = _account(system, own.trajectory)
    keys["baseline"] = {
        "energy_cost": own.energy_cost,
        "energy_kwh": own.trajectory.energy_kwh,
        "operating_cost": theirs.operating_cost,
        "chlorine_mae": own.chlorine_mae_mg_l,
        "storage_change_m3": theirs.storage_change_m3,
        "bill": bill(theirs, theirs),
        "violations": [asdict(violation) for violation in own.violations],
    }
    if not is_whole:
        return keys
    keys["bill"] = bill(ours, theirs)
    if not loses_a_drive(system, plan.schedule.end_s):
        keys["bill_saving"] = share_saved(keys["bill"], keys["baseline"]["bill"])
    keys["caveats"] = [
        *_limit_notices(own.violations),
        *storage_caveats(ours, theirs),
        *short_caveats(plan.schedule.end_s),
        *timers_run_out(system, plan.schedule.end_s),
    ]
    return keys


def _account(system: System, trajectory: Trajectory) -> Account:
    network = system.network
    first_m, last_m = trajectory.values[[0, -1], : len(network.tanks)]
    power_kw, supply_m3_s = trajectory.power_kw[:-1], trajectory.supply_m3_s[:-1]
    cost = operating_cost(system, trajectory.times_s, power_kw, supply_m3_s, trajectory.dosed_kg)
    return account(cost, network.stored_m3(last_m) - network.stored_m3(first_m))


def _limit_notices(broken: tuple[Violation, ...]) -> list[str]:
    if not broken:
        return []
    example = broken[0].message.replace("The ", "the ", 1)
    if all(violation.limit.startswith(FINAL) for violation in broken):
        return [f"The own controls miss limits.final_level, which plans are held to: {example}"]
    limits = "a limit" if len(broken) == 1 else f"{len(broken)} limits"
    return [
        f"The own controls break {limits}, so cost alone does not compare the two. "
        f"Under them, {example}"
    ]
