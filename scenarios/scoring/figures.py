"""The figures of a run, all from the plant's true record."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from controller.trace import Trace
from plant.record import Record
from scenarios.scoring.bill import TRICKLE_SHARE, Account, account, share_saved
from scenarios.scoring.switching import broken_rules, has_switching_rules
from scenarios.scoring.time_outside import share_outside, violation_hours
from twin.arrays import Floats, Ints
from twin.clock import HOUR_S
from twin.system import System


@dataclass(frozen=True)
class Figures:
    """The numbers that score a run. One that does not apply is None.

    Those with a default may be missing from a stored study's runs.
    """

    energy_cost: float
    energy_kwh: float
    operating_cost: float
    storage_adjusted_cost: float | None
    chlorine_mae: float | None
    chlorine_in_band: float | None
    chlorine_min: float | None
    chlorine_max: float | None
    level_violation_hours: float | None
    pressure_violation_hours: float | None
    flow_violation_hours: float | None
    unserved_m3: float
    pump_starts: int
    local_mode_hours: float
    plan_seconds_max: float | None
    plans_infeasible: int | None
    plans_failed: int | None
    switching_violations: int | None = None
    consumer_chlorine_in_band: float | None = None
    consumer_chlorine_min: float | None = None
    consumer_chlorine_max: float | None = None
    consumers_out_of_band: int | None = None
    own_controls_hours: float | None = None
    supplied_m3: float | None = None
    storage_change_m3: float | None = None
    demand_charge_cost: float | None = None
    bill: float | None = None
    """Like `bill_saving`, it needs the baseline, and `compare_figures` sets it."""
    bill_saving: float | None = None

    @property
    def account(self) -> Account | None:
        """What the bill is made from; None for a stored run that lacks it."""
        if self.demand_charge_cost is None or self.supplied_m3 is None:
            return None
        stored_m3 = self.storage_change_m3 or 0.0
        return Account(self.operating_cost, self.demand_charge_cost, self.supplied_m3, stored_m3)


FIGURES = tuple(field.name for field in fields(Figures))
EXPECTABLE = (*FIGURES, "saving", *(f"baseline.{name}" for name in FIGURES))


def score(
    system: System, plant_system: System, whole: Record, trace: Trace | None = None
) -> Figures:
    """Compute a run's figures after its warm-up, from the plant's record and the trace.

    Prices and limits are the scenario's; tank sizes are the plant's.
    """
    record, network = whole.after_warm_up, plant_system.network
    lengths_s = np.diff(record.times_s)
    cost = record.cost(system)
    first_m, last_m = record.values[[0, -1], : len(network.tanks)]
    totals = account(cost, float(network.stored_m3(last_m) - network.stored_m3(first_m)))
    chlorine = record.values[:, system.chlorine_columns]
    running = np.vstack((record.running_at_start, record.running[:-1]))
    switching = sum(len(rule.times_s) for rule in broken_rules(system, whole))
    return Figures(
        energy_cost=cost.energy,
        energy_kwh=float(lengths_s @ record.power_kw[:-1].sum(axis=1)) / HOUR_S,
        operating_cost=totals.operating_cost,
        storage_adjusted_cost=_storage_adjusted(cost.energy, totals),
        chlorine_mae=_time_mean(np.abs(chlorine - system.chlorine_target_mg_l), lengths_s),
        chlorine_in_band=_chlorine_in_band(system, record),
        chlorine_min=float(chlorine.min()) if chlorine.size else None,
        chlorine_max=float(chlorine.max()) if chlorine.size else None,
        level_violation_hours=violation_hours(system, record, "level"),
        pressure_violation_hours=violation_hours(system, record, "pressure", "min_pressure"),
        flow_violation_hours=violation_hours(system, record, "flow"),
        unserved_m3=float(lengths_s @ record.unserved_m3_s[:-1]),
        pump_starts=int((running[1:] & ~running[:-1]).sum()),
        local_mode_hours=float(lengths_s @ ~record.remote[:-1]) / HOUR_S,
        switching_violations=switching if has_switching_rules(system) else None,
        own_controls_hours=float(lengths_s @ ~record.commanded[:-1]) / HOUR_S,
        supplied_m3=totals.supplied_m3,
        storage_change_m3=totals.storage_change_m3 if network.tanks else None,
        demand_charge_cost=totals.demand_charge_cost,
        **_consumer_figures(system, record),
        **_plan_figures(trace or Trace(), record.warm_up_s),
    )


def saving(figures: Figures, baseline: Figures) -> float | None:
    """The share of the baseline's storage-adjusted cost that was saved."""
    return share_saved(figures.storage_adjusted_cost, baseline.storage_adjusted_cost)


def _consumer_figures(system: System, record: Record) -> dict[str, Any]:
    if (chlorine := record.consumers) is None:
        return {}
    figures: dict[str, Any] = {
        "consumer_chlorine_min": float(chlorine.lowest_mg_l.min()),
        "consumer_chlorine_max": float(chlorine.highest_mg_l.max()),
    }
    if system.settings.chlorine.band and (length_s := record.times_s[-1] - record.times_s[0]):
        figures["consumer_chlorine_in_band"] = float(1 - chlorine.outside_s.mean() / length_s)
        figures["consumers_out_of_band"] = int(np.count_nonzero(chlorine.outside_s))
    return figures


def _plan_figures(trace: Trace, from_s: int) -> dict[str, Any]:
    plans = [plan for plan in trace.plans if plan.time_s >= from_s]
    return {
        "plan_seconds_max": max((plan.seconds for plan in plans), default=None),
        "plans_infeasible": sum(not plan.feasible for plan in plans) if trace.plans else None,
        "plans_failed": trace.plans_failed if trace.plans or trace.plans_failed else None,
    }


def _chlorine_in_band(system: System, record: Record) -> float | None:
    outside = share_outside(system, record, system.chlorine_columns)
    share = _time_mean(outside, np.diff(record.times_s))
    return None if share is None else 1 - share


def _time_mean(values: Floats, lengths_s: Ints) -> float | None:
    if not values.size or not lengths_s.size:
        return None
    return float(np.average(values[: len(lengths_s)].mean(axis=1), weights=lengths_s))


def _storage_adjusted(energy_cost: float, totals: Account) -> float | None:
    if totals.supplied_m3 <= TRICKLE_SHARE * abs(totals.storage_change_m3):
        return None if totals.storage_change_m3 else energy_cost
    return energy_cost * (1 - totals.storage_change_m3 / totals.supplied_m3)
