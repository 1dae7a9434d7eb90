"""Simulating the same drives again with other doses.

Doses leave the hydraulics as they are. So EPANET goes through the steps of the first run, with
nothing to decide between them, and only the analysers are read.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from twin.arrays import Floats, Ints
from twin.epanet.codes import Node
from twin.epanet.engine import State
from twin.epanet.outputs import analyser_nodes
from twin.epanet.toolkit import ToolkitError
from twin.schedule import Schedule
from twin.simulation.simulator import Simulator
from twin.simulation.trajectory import Trajectory

_Calls = tuple[Callable[[], object], ...]


class DoseRerun:
    """A finished run that can be repeated quickly with other doses.

    `first` is the complete run of this schedule of drives from this state, in which a step
    begins at each of `dose_edges_s`. The calibration must stay as it is.
    """

    def __init__(
        self,
        simulator: Simulator,
        state: State,
        schedule: Schedule,
        dose_edges_s: Ints,
        first: Trajectory,
    ) -> None:
        self._simulator, self._state, self._first = simulator, state, first
        engine, system = simulator.engine, simulator.system
        self._preparations = _preparations(simulator, schedule, first)
        dosers, slot_starts_s = engine.setters()[len(system.drives) :], set(dose_edges_s.tolist())
        self._starts_s = first.times_s[:-1].tolist()
        self._dosers = [dosers if time_s in slot_starts_s else () for time_s in self._starts_s]
        self._varying_boosters = engine.chlorine.varying if engine.chlorine else []
        self._gains = np.array(engine.gains[len(system.drives) :])
        bind = engine.project.bind
        self._reads = [bind("getnodevalue", node, Node.QUALITY) for node in analyser_nodes(system)]
        self._moves = bind("runQ"), bind("nextH"), bind("nextQ")

    def with_doses(self, doses_mg_l: Floats) -> Trajectory:
        """The trajectory under these doses, which are [booster, dose slot]."""
        engine, first = self._simulator.engine, self._first
        assert engine.chlorine
        self._simulator.take_over()
        engine.start(self._state)
        readings = self._step_through((doses_mg_l.T * self._gains).ravel().tolist())
        engine.time_s = int(first.times_s[-1])
        values = first.values.copy()
        chlorine_mg_l = values[:, values.shape[1] - len(self._reads) :]
        chlorine_mg_l.flat[:] = readings
        chlorine_mg_l *= engine.chlorine.unit_mg_l
        return Trajectory(
            first.times_s,
            values,
            first.power_kw,
            first.supply_m3_s,
            first.warnings,
            engine.chlorine.dosed_kg(),
            first.complete,
            (first.times_s, chlorine_mg_l),
        )

    def _step_through(self, doses_mg_l: list[float]) -> list[float]:
        solve, (run_q, next_h, next_q) = self._simulator.engine.solve, self._moves
        reads, doses = self._reads, iter(doses_mg_l)
        readings = [read()[1] for read in reads]
        for time_s, calls, dosers in zip(
            self._starts_s, self._preparations, self._dosers, strict=True
        ):
            for call in calls:
                call()
            for dose in dosers:
                dose(next(doses))
            solve()
            for booster in self._varying_boosters:
                booster.follow(time_s)
            run_q()
            next_h()
            if code := next_q()[0]:
                raise ToolkitError(code)
            for read in reads:
                readings.append(read()[1])
        return readings


def _preparations(simulator: Simulator, schedule: Schedule, first: Trajectory) -> list[_Calls]:
    """For each step, the calls that change its drives, its length and its demand."""
    engine, starts_s = simulator.engine, first.times_s[:-1]
    setters, drives = engine.setters(), len(schedule.actuators)
    series: list[tuple[Callable[[Any], object], Floats | Ints]] = [
        *zip(setters, (schedule.at(starts_s) * engine.gains[:drives]).T, strict=False),
        (engine.set_step, first.lengths_s),
    ]
    if demand := simulator.calibration.demand_over_time:
        series.append((engine.scale_all_demands, demand.at(starts_s)))
    steps: list[_Calls] = [()] * len(starts_s)
    for setter, values in series:
        before = None
        for step, value in enumerate(values.tolist()):
            if value != before:
                steps[step] += (partial(setter, value),)
                before = value
    return steps
