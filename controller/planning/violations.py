"""Which limits a plan breaks, where, when and by how much; and why none could keep them."""

from collections.abc import Iterable, Iterator

import numpy as np

from controller.planning.evaluator import Evaluator
from controller.planning.plan import Violation
from controller.planning.problem import Problem
from controller.planning.switching_rules import SwitchingBreach
from twin.arrays import Floats, Ints
from twin.clock import HOUR_S, MINUTE_S
from twin.epanet.codes import Node
from twin.epanet.engine import State
from twin.epanet.toolkit import ToolkitError
from twin.limits import CUT_OFF_M, Limit
from twin.network.demand import Demand
from twin.schedule import Schedule
from twin.simulation.simulator import Trajectory
from twin.units import MG_L

FINAL = "final "
"""Begins the name of a limit on the end of the horizon."""


def violations(
    evaluator: Evaluator, trajectory: Trajectory, breaches: list[SwitchingBreach]
) -> tuple[Violation, ...]:
    """Everything that makes a plan infeasible: limits, solver warnings and switching rules."""
    problem = evaluator.problem
    if trajectory.protected_mg_l is None:
        found = list(_outside_limits(evaluator, trajectory, range(len(problem.system.limits))))
    else:
        found = list(_outside_limits(evaluator, trajectory, range(evaluator.hydraulic_limits)))
        band = _outside_band(evaluator, trajectory.analysed[0], trajectory.protected_mg_l)
        found += sorted(band, key=lambda violation: -violation.amount)
    found += _solver_warnings(evaluator, trajectory)
    if trajectory.complete:
        found += _final_levels(evaluator, trajectory)
    return (*found, *(_broken_switching_rule(problem, breach) for breach in breaches))


def off_grid(problem: Problem, schedule: Schedule) -> tuple[Violation, ...]:
    """One violation if any drive changes between the steps of the switch grid; else none."""
    drives = schedule.values[:, : len(problem.system.drives)]
    switches_s = schedule.times_s[1:][(drives[1:] != drives[:-1]).any(axis=1)]
    if not (between_s := np.setdiff1d(switches_s, problem.switch_edges_s).tolist()):
        return ()
    when = problem.system.network.clock.describe(between_s[0])
    message = (
        f"{len(between_s)} switches fall between the steps of switch_step, the first at {when}."
    )
    return (Violation("switch_step", between_s[0], len(between_s), "switches", message),)


def _outside_limits(
    evaluator: Evaluator, trajectory: Trajectory, columns: Iterable[int]
) -> Iterator[Violation]:
    """A violation for each side on which the limits in these columns are broken."""
    problem = evaluator.problem
    for column in columns:
        limit, values = problem.system.limits[column], trajectory.values[:, column]
        offset = 0.0 if problem.offsets is None else problem.offsets[column]
        for row, broken, side, bound in (
            (values.argmin(), values.min() < evaluator.lows[column], "below", limit.low),
            (values.argmax(), values.max() > evaluator.highs[column], "above", limit.high),
        ):
            if broken:
                time_s = int(trajectory.times_s[row])
                yield _outside(problem, limit, time_s, values[row] + offset, side, bound)


def _outside_band(evaluator: Evaluator, times_s: Ints, mg_l: Floats) -> Iterator[Violation]:
    """A violation for each side on which a protected node leaves the band."""
    problem, is_outside = evaluator.problem, evaluator.band_excess(mg_l) > 0
    low, high = problem.system.settings.chlorine.band or (0.0, np.inf)
    for column in np.flatnonzero(is_outside.any(axis=0)).tolist():
        limit = Limit("chlorine", problem.system.protected_nodes[column], low, high, MG_L)
        values = mg_l[:, column]
        for row, side, bound in ((values.argmin(), "below", low), (values.argmax(), "above", high)):
            if is_outside[row, column] and (values[row] < low) == (side == "below"):
                yield _outside(problem, limit, int(times_s[row]), values[row], side, bound)


def _outside(
    problem: Problem, limit: Limit, time_s: int, value: float, side: str, bound: float
) -> Violation:
    unit, when = limit.unit, problem.system.network.clock.describe(time_s)
    amount = float(abs(value - bound) / unit.si)
    how = f"is {amount:.3g} {unit.label} {side} its limit of {bound / unit.si:g}"
    if limit.kind in ("pressure", "min_pressure") and value < CUT_OFF_M:
        how = "is lost, as nothing supplies it,"
    return Violation(limit.label, time_s, amount, unit.label, f"The {limit.label} {how} at {when}.")


def _final_levels(evaluator: Evaluator, trajectory: Trajectory) -> Iterator[Violation]:
    problem, end = evaluator.problem, trajectory.values[-1]
    network = problem.system.network
    for number in np.flatnonzero(evaluator.final_miss_m(end)).tolist():
        low_m, high_m = (bounds[number] for bounds in problem.final_levels_m)
        side, bound_m = ("below", low_m) if end[number] < low_m else ("above", high_m)
        tank = Limit("level", network.tanks[number].id, low_m, high_m, network.units.length)
        missed = _outside(problem, tank, problem.end_s, end[number], side, bound_m)
        yield Violation(
            FINAL + missed.limit,
            missed.time_s,
            missed.amount,
            missed.unit,
            missed.message.replace("The", "The final", 1),
        )


def _solver_warnings(evaluator: Evaluator, trajectory: Trajectory) -> Iterator[Violation]:
    problem = evaluator.problem
    describe = problem.system.network.clock.describe
    for kind in dict.fromkeys(
        w for _, w in trajectory.warnings if w not in evaluator.tolerated_warnings
    ):
        times_s = [time_s for time_s, warning in trajectory.warnings if warning == kind]
        name = kind.name.lower().replace("_", " ")
        message = f"EPANET warns '{name}' in {len(times_s)} steps, first at {describe(times_s[0])}."
        yield Violation(name, times_s[0], len(times_s), "steps", message)
    if not trajectory.complete:
        time_s = int(trajectory.times_s[-1])
        message = (
            f"EPANET cannot follow the plan past {describe(time_s)}, so its cost means nothing."
        )
        yield Violation("simulation", time_s, (problem.end_s - time_s) / HOUR_S, "h", message)


def _broken_switching_rule(problem: Problem, breach: SwitchingBreach) -> Violation:
    name, when = (
        problem.system.drives[breach.drive].id,
        problem.system.network.clock.describe(breach.time_s),
    )
    limit = f"{breach.rule} of {name}"
    if breach.rule == "max_starts":
        message = f"Pump {name} is {breach.amount} over its starts in the 24 h up to {when}."
        return Violation(limit, breach.time_s, breach.amount, "starts", message)
    spell, minutes = "run" if breach.rule == "min_on" else "rest", breach.amount / MINUTE_S
    return Violation(
        limit,
        breach.time_s,
        minutes,
        "min",
        f"A {spell} of pump {name} is {minutes:g} min too short, at {when}.",
    )


def why_impossible(evaluator: Evaluator) -> str | None:
    """A message on why no plan can be feasible, or None if that cannot be shown.

    Only what holds for every plan: a limit broken at the outset, or too little water.
    """
    return _starts_outside(evaluator) or _too_little_water(evaluator)


def _starts_outside(evaluator: Evaluator) -> str | None:
    problem = evaluator.problem
    for column, level_m in enumerate(problem.state.levels_m.tolist()):
        limit = problem.system.limits[column]
        if not evaluator.lows[column] <= level_m <= evaluator.highs[column]:
            return (
                f"No plan can be feasible: the {limit.label} starts outside its limits, at "
                f"{level_m / limit.unit.si:g} {limit.unit.label}. Widen limits.level."
            )
    return None


def _too_little_water(evaluator: Evaluator) -> str | None:
    problem = evaluator.problem
    network = problem.system.network
    lowest_m = problem.lows[: evaluator.tanks]
    edges_s = np.array(
        [*range(problem.start_s, problem.end_s, min(problem.step_s, HOUR_S)), problem.end_s]
    )
    try:
        most_m3_s = _most_supply_m3_s(evaluator, edges_s[:-1].tolist(), lowest_m)
    except ToolkitError:
        return None
    asked_m3_s = Demand(network).total_m3_s(edges_s, problem.calibration.demand_by_node)
    if forecast := problem.calibration.demand_over_time:
        asked_m3_s *= forecast.means(edges_s)
    # At a consumer, the solve shows only what is left of an inflow.
    consumers = set(network.consumers.values())
    inflows = (inflow for inflow in network.inflows if inflow.node in consumers)
    most_m3_s -= Demand(network, inflows).total_m3_s(edges_s)
    asked_m3, most_m3 = (np.cumsum(flow * np.diff(edges_s)) for flow in (asked_m3_s, most_m3_s))
    stored_m3 = network.stored_m3(problem.state.levels_m)
    spare_m3 = np.full(len(asked_m3), stored_m3 - network.stored_m3(lowest_m))
    spare_m3[-1] = stored_m3 - network.stored_m3(np.maximum(lowest_m, problem.final_levels_m[0]))
    if not (short := np.flatnonzero(asked_m3 > (most_m3 + spare_m3) * 1.001)).size:
        return None
    at = short[0]
    supply = "all pumps' capacity" if network.pumps else "the supply"
    return (
        f"No plan can be feasible: demand is above {supply}. By "
        f"{network.clock.describe(int(edges_s[at + 1]))} consumers draw {asked_m3[at]:,.0f} m³, "
        f"while the sources can give at most {most_m3[at]:,.0f} m³ "
        f"and the tanks {spare_m3[at]:,.0f} m³."
    )


def _most_supply_m3_s(evaluator: Evaluator, times_s: list[int], lowest_m: Floats) -> Floats:
    """The most that the sources can give at each time.

    With every pump on and every valve open, against the lowest levels allowed.
    """
    simulator, system = evaluator.simulator, evaluator.problem.system
    engine, network = simulator.engine, system.network
    read_sources = engine.project.probe([(node, Node.DEMAND) for node in network.sources.values()])
    supplies = []
    simulator.take_over()
    for time_s in times_s:
        engine.start(State(time_s, lowest_m), with_chlorine=False)
        simulator.jump(time_s, lowest_m)
        for number, drive in enumerate(system.drives):
            engine.command(number, evaluator.problem.out_of_order.get(number, drive.high))
        engine.solve()
        supplies.append(-sum(min(flow, 0.0) for flow in read_sources()))
    return np.array(supplies, dtype=np.float64) * np.float64(network.units.flow.si)
