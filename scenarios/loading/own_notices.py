"""Notices on what the network file's own controls and sources do, as they make the baseline."""

from collections.abc import Iterator

from scenarios.scoring.caveats import timers_run_out
from twin.clock import DAY_S
from twin.defaults import emptied_tanks, is_empty
from twin.epanet.codes import SourceType
from twin.epanet.quality import ChlorineModel
from twin.errors import listed
from twin.simulation.simulator import Simulator, Trajectory
from twin.system import System

# Nodes × hydraulic steps: a month of 10,000 nodes in hourly steps, or two years of 400.
_MOST_NODE_STEPS = 8_000_000
_LEAST_NODES = 200
_DUST_MG_L = 1e-9


def own_notices(given: System, real: System, duration_s: int) -> list[str]:
    """What to know of the baseline. `real` is the system as `given`, on the plant's network."""
    return [
        *_failing_notices(real, duration_s),
        *timers_run_out(real, duration_s),
        *_speed_notices(given),
        *(_source_notices(real) if real.has_chlorine else ()),
    ]


def _failing_notices(system: System, duration_s: int) -> Iterator[str]:
    network = system.network
    most_s = _MOST_NODE_STEPS // max(len(network.nodes), _LEAST_NODES)
    most_s *= min(network.clock.hydraulic_step_s, network.clock.pattern_step_s)
    # A plan looks a day ahead, however short the run.
    end_s = min(max(duration_s, DAY_S), max(most_s // DAY_S, 1) * DAY_S)
    own = Simulator(system).run_own_controls(end_s)
    if not own.complete:
        stop = network.clock.describe(int(own.times_s[-1]))
        yield f"On the file's own controls, EPANET cannot solve the network at {stop}."
    elif failings := _failings(system, own):
        yield (
            f"The file's own controls {failings}. "
            "They are the baseline, so judge by its violations as well as its cost."
        )
    elif end_s < duration_s:
        yield (
            f"The own controls were tried for the first {end_s // DAY_S} days alone. "
            "The caveats of a run cover all of it."
        )


def _failings(system: System, own: Trajectory) -> str:
    is_negative = (own.values[:, system.columns("min_pressure")] < 0).any(axis=1)
    failings = ["give a consumer negative pressure"] * bool(is_negative.any())
    if tanks := emptied_tanks(system, own.values):
        which = f"tank {tanks[0]}" if len(tanks) == 1 else f"{len(tanks)} tanks"
        failings.insert(0, f"empty {which}")
    first_s = own.times_s[(is_negative | is_empty(system, own.values).any(axis=1)).argmax()]
    when = system.network.clock.describe(int(first_s))
    return f"{' and '.join(failings)}, first at {when}" if failings else ""


def _speed_notices(given: System) -> Iterator[str]:
    for pump in given.network.pumps:
        stated = given.settings.pumps.get(pump.id)
        if len(pump.speeds) > 1 and not (stated and (stated.speed or not stated.scheduled)):
            low, high = pump.speeds[0], pump.speed
            yield (
                f"The file runs pump {pump.id} at speeds from {low:g} to {high:g}, and a "
                f"controller at {high:g} alone. To let it choose, give the pump "
                f"speed = [{low:g}, {high:g}]."
            )


def _source_notices(system: System) -> Iterator[str]:
    network = system.network
    model = ChlorineModel(network.open(), system)
    setpoints = {node for node, s in model.in_file.items() if s.type == SourceType.SETPOINT}
    if names := [name for name, node in network.reservoirs.items() if node in setpoints]:
        yield (
            f"At {listed('reservoir', names)} the file has a SETPOINT source, of which EPANET "
            "delivers only a part there. To get its value, make it a CONCEN source."
        )
    for actuator, booster in zip(system.boosters, model.boosters, strict=True):
        low, high = min(booster.own.strengths), max(booster.own.strengths)
        if booster.own.type == SourceType.MASS:
            doses = "the file's MASS source, whose dose varies with the flow and may be under"
            is_outside = actuator.low > 0
        else:
            amount = f"{low:g}" if low == high else f"{low:g} to {high:g}"
            doses = f"the {amount} mg/L that the file or chlorine.initial gives there, outside"
            is_outside = low < actuator.low - _DUST_MG_L or high > actuator.high + _DUST_MG_L
        if is_outside:
            yield (
                f"On the own controls, and so in the baseline, booster {actuator.id} doses {doses} "
                f"its range of {actuator.low:g} to {actuator.high:g}. Change one of the two."
            )
