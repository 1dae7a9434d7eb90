"""The chlorine that a plan will give, routed once along its flows for any doses."""

from dataclasses import replace

import numpy as np

from controller.dosing.response import DoseResponse, measure_response
from controller.planning.problem import Problem, grid_s
from twin.arrays import Floats, Ints
from twin.clock import DAY_S, HOUR_S
from twin.schedule import Schedule
from twin.simulation.simulator import Simulator, Trajectory
from twin.transport.flows import FINEST_STEP_S, flows_of, mean_doses_mg_l
from twin.transport.layout import Contents, Layout
from twin.transport.routing import Routing

# Steps grow to so many of the finest, after so many times the hours that are routed finely.
_COARSER_STEPS = {1: 3, 3: 6, 9: 12}
# Nodes times finely routed steps, which bounds those hours on a large network.
_FINE_WORK = 10_000
_LEAST_FINE_S = 2 * HOUR_S


class ChlorineForecast:
    """The chlorine under one schedule of the drives, on the model as the simulator has it now.

    In the loop it is routed from the estimate, which EPANET cannot start from. A single plan starts
    from the file's values, so its chlorine is EPANET's own and only its response is routed.
    """

    def __init__(
        self,
        problem: Problem,
        simulator: Simulator,
        schedule: Schedule,
        edges_s: Ints,
        later: Trajectory | None = None,
    ) -> None:
        """`edges_s` are the steps to route in. Past the schedule's end, flows are `later`'s, or
        else those of a day before.
        """
        self._problem, self._simulator, self._calibration = (
            problem,
            simulator,
            simulator.calibration,
        )
        self._run = run = simulator.run(
            schedule, problem.state, step_s=problem.step_s, chlorine=False, flows=True
        )
        start = problem.contents or Layout(simulator.engine).initial()
        self.times_s: Ints = edges_s[1:] if problem.contents else run.times_s[1:]
        """When the chlorine is looked at."""
        network, edges_s = problem.system.network, np.union1d(edges_s, self.times_s)
        self.flows = flows_of(network, later or run, edges_s)
        if later:
            first = flows_of(network, run, edges_s[edges_s <= run.times_s[-1]])
            self.flows = self.flows.begun_with(first)
        self.routing = Routing(start, self.flows, self._calibration.decay)
        drives, boosters = len(problem.system.drives), range(len(problem.system.boosters))
        self._gains = np.array([self._calibration.gains.get(drives + n, 1.0) for n in boosters])
        self._dosed = b""

    def watched_mg_l(self, schedule: Schedule) -> Floats:
        """[time, analyser and then protected node]: the chlorine under the schedule's doses."""
        self._dose(schedule)
        if self._problem.contents:
            return self.routing.at(self.routing.layout.watched)[1:]
        run = self._simulator.run(schedule, self._problem.state, step_s=self._problem.step_s)
        protected_mg_l = run.analysed[1] if run.protected_mg_l is None else run.protected_mg_l
        rows = run.times_s.searchsorted(self.times_s).clip(max=len(run.times_s) - 1)
        return np.hstack((run.analysed[1][rows], protected_mg_l[rows]))

    def response(self) -> DoseResponse:
        """The dose response, around the doses that were last asked about."""
        edges_s = self._problem.dose_edges_s
        return measure_response(self.routing, self.flows, edges_s, self.times_s, self._gains)

    def trajectory(self, schedule: Schedule) -> Trajectory:
        """The run with the routed chlorine that the schedule's doses give."""
        self._dose(schedule)
        routing, run = self.routing, self._run
        count = routing.edges_s.searchsorted(schedule.end_s, "right")
        analysers_mg_l, protected_mg_l = np.hsplit(
            routing.at(routing.layout.watched)[:count], [len(routing.layout.analysers)]
        )
        run = replace(
            run,
            values=run.values.copy(),
            dosed_kg=float(routing.dosed_kg[: count - 1].sum()),
            analysed=(routing.edges_s[:count], analysers_mg_l),
            protected_mg_l=protected_mg_l,
        )
        run.values[:, self._problem.system.chlorine_columns] = run.chlorine_mg_l(run.times_s)
        return run

    def contents_after(self, schedule: Schedule) -> Contents:
        """The chlorine in all the water after the last step, under the schedule's doses."""
        self._dose(schedule)
        return self.routing.end()[0]

    def _dose(self, schedule: Schedule) -> None:
        doses_mg_l = mean_doses_mg_l(schedule, self.routing.edges_s) * self._gains
        if (key := b"+" + doses_mg_l.tobytes()) != self._dosed:
            self.routing.dose(doses_mg_l)
            self._dosed = key


def routing_edges_s(problem: Problem, end_s: int) -> Ints:
    """Steps up to `end_s`: fine while stale water is looked for, and ever longer after that."""
    start_s, nodes = problem.start_s, len(problem.system.network.nodes)
    fine_s = max(_FINE_WORK // nodes * FINEST_STEP_S, _LEAST_FINE_S)
    if problem.contents:
        fine_s = max(min(fine_s, problem.chlorine_watched_s), problem.replan_s)
    edges_s = grid_s(start_s, end_s, FINEST_STEP_S)
    for after, size in _COARSER_STEPS.items():
        is_fine = edges_s <= start_s + after * fine_s
        edges_s = edges_s[is_fine | (edges_s % (size * FINEST_STEP_S) == 0)]
    return np.union1d(edges_s, np.append(problem.dose_edges_s[problem.dose_edges_s < end_s], end_s))


def dosed_until_s(problem: Problem) -> int:
    """How far ahead doses are judged. The water of far consumers is dosed a day or two before."""
    return problem.end_s + DAY_S * bool(problem.contents and problem.system.protects_other_nodes)
