"""The hours around now as the page draws them: the tariff's prices, and the controller's plan.

Times come in as run time, and go out as seconds since midnight of day 1.
"""

import numpy as np

from controller.trace import PlanNote, Trace
from hydroloop.console.description import Json
from hydroloop.report.charts.chart import plain
from twin.clock import DAY_S, HOUR_S
from twin.series import StepSeries
from twin.system import System

_BEHIND_S, _AHEAD_S = 6 * HOUR_S, DAY_S


def outlook(system: System, trace: Trace | None, time_s: int) -> Json:
    """The `tariff` and `plan` of the page's state. `plan` is None unless the controller plans."""
    plans = trace is not None and (bool(trace.plans) or trace.solving is not None)
    end_s = max(time_s + _AHEAD_S, trace.plans[-1].schedule.end_s if trace and trace.plans else 0)
    return {
        "tariff": _tariff(system, time_s, max(0, time_s - _BEHIND_S), end_s),
        "plan": _planning(system, trace, time_s) if trace and plans else None,
    }


def _tariff(system: System, time_s: int, start_s: int, end_s: int) -> Json:
    """The prices from `start_s` to `end_s`, once for all the pumps that share them."""
    tariff, clock_s = system.tariff, system.network.clock.start_clock_s
    pumps_of: dict[StepSeries, list[str]] = {}
    for pump, prices in zip(system.network.pumps, tariff.prices_per_kwh, strict=True):
        pumps_of.setdefault(prices, []).append(pump.id)
    rates = []
    for prices, pumps in pumps_of.items():
        times_s = np.array([start_s, *prices.changes_s(start_s, end_s)])
        values = prices.at(times_s)
        is_new = np.append(True, np.diff(values) != 0)
        rates.append(
            {
                "pumps": pumps,
                "name": plain(", ".join(pumps[:3]) + (", …" if pumps[3:] else "")),
                "price_now": float(prices.at(np.array([time_s]))[0]),
                "times_s": (times_s[is_new] + clock_s).tolist(),
                "prices": values[is_new].tolist(),
            }
        )
    return {
        "currency": tariff.currency,
        "axis": plain(f"{tariff.currency or 'Price'} per kWh"),
        "has_demand_charge": bool(tariff.demand_charge_per_kw),
        "start_s": start_s + clock_s,
        "end_s": end_s + clock_s,
        "rates": rates,
    }


def _planning(system: System, trace: Trace, time_s: int) -> Json:
    latest = trace.plans[-1] if trace.plans else None
    in_force = latest if latest and time_s < latest.schedule.end_s else None
    return {
        "solving": bool(trace.solving),
        "adopted": len(trace.plans),
        "failed": trace.plans_failed,
        "current": in_force
        and _plan_ahead(system, in_force, time_s)
        | {"why_infeasible": _why_infeasible(trace, in_force)},
    }


def _why_infeasible(trace: Trace, plan: PlanNote) -> str | None:
    entries = () if plan.feasible else reversed(trace.log)
    return next((entry.message for entry in entries if entry.kind == "infeasible"), None)


def _plan_ahead(system: System, plan: PlanNote, time_s: int) -> Json:
    """What is left of a plan: when each pump and valve is on, and the levels that it predicts."""
    network, schedule = system.network, plan.schedule.between(time_s, plan.schedule.end_s)
    clock_s = network.clock.start_clock_s
    edges_s = np.append(schedule.times_s, schedule.end_s) + clock_s
    drives = []
    for drive, values in zip(schedule.actuators, schedule.values.T, strict=True):
        if drive.kind != "dose":
            firsts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
            spans = zip(edges_s[firsts], edges_s[[*firsts[1:], -1]], values[firsts], strict=True)
            drives.append(
                {
                    "kind": drive.kind,
                    "id": drive.id,
                    "name": plain(drive.id),
                    "adjustable": drive.adjustable,
                    "spans": [span for span in spans if span[2] > 0 or not drive.switched],
                }
            )
    times_s = np.append(time_s, plan.times_s[plan.times_s > time_s])
    return {
        "made_s": plan.time_s + clock_s,
        "reason": plan.reason,
        "feasible": plan.feasible,
        "drives": drives,
        "times_s": times_s + clock_s,
        "levels": {
            tank.id: np.interp(times_s, plan.times_s, levels_m) / network.units.length.si
            for tank, levels_m in zip(network.tanks, plan.levels_m.T, strict=True)
        },
    }
