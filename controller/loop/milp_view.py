"""A replan as its MILP sees it: no chlorine, but the own controls and the rest of the day."""

from dataclasses import astuple, replace

import numpy as np

from controller.planning.evaluator import Evaluator
from controller.planning.problem import DrivePast, Margins, Problem, grid_s
from twin.actuators import Actuator
from twin.arrays import Floats
from twin.clock import DAY_S, HOUR_S
from twin.epanet.codes import LinkType
from twin.epanet.level_controls import Hysteresis, read_hystereses
from twin.settings import ChlorineSettings
from twin.simulation.calibration import Calibration
from twin.simulation.simulator import Simulator, Trajectory
from twin.simulation.weak_consumers import weak_consumer_limits
from twin.system import System

_TAIL_PERIOD_S = 3 * HOUR_S


class MilpView:
    """A model in which the links on their own level controls are drives, bound to triggers."""

    def __init__(self, system: System) -> None:
        network, self._drives = system.network, len(system.drives)
        names = {link: name for name, link in network.links.items()}
        scheduled = {drive.index for drive in system.drives}
        followed: list[Actuator] = []
        self._triggers: dict[int, Hysteresis] = {}
        for link, trigger in read_hystereses(network).items():
            if link not in scheduled:
                self._triggers[self._drives + len(followed)] = trigger
                is_pump, speed = network.link_types[link] == LinkType.PUMP, trigger.speed
                followed.append(
                    Actuator("pump" if is_pump else "valve", names[link], link, speed, speed, True)
                )
        settings = system.settings.model_copy(
            update={"boosters": {}, "chlorine": ChlorineSettings()}
        )
        system = replace(system, settings=settings, followed=tuple(followed))
        self.simulator = Simulator(replace(system, watched=weak_consumer_limits(system)))

    def problem(self, problem: Problem) -> Problem:
        """The problem on this model, with a tail up to the end of that day of the run.

        The tanks are then due back at the file's levels. That gives water at the horizon's end its
        value, and no error can add up over the days.
        """
        system, state = self.simulator.system, problem.state
        end_s = problem.end_s + -problem.end_s % DAY_S
        edges_s = np.union1d(problem.switch_edges_s, grid_s(problem.end_s, end_s, _TAIL_PERIOD_S))
        assert problem.past is not None and problem.margins and problem.offsets is not None
        tanks = slice(len(state.levels_m))
        margins_m = problem.margins.widths[tanks]
        due_m = system.network.initial_levels_m.clip(
            system.lows[tanks] + margins_m, system.highs[tanks] - 2 * margins_m
        )
        followed = [DrivePast(state.positions[link.index] > 0, 0) for link in system.followed]
        return replace(
            problem,
            system=system,
            contents=None,
            switch_edges_s=edges_s,
            tail_slots=len(edges_s) - len(problem.switch_edges_s),
            final_levels_m=(due_m + system.final_level_m[0], due_m + system.final_level_m[1]),
            past=(*problem.past, *followed),
            out_of_order={n: v for n, v in problem.out_of_order.items() if n < self._drives},
            calibration=self._of_drives(problem.calibration),
            high_losses=problem.high_losses and self._of_drives(problem.high_losses),
            offsets=problem.offsets[system.limits_like],
            margins=Margins(*(part[system.limits_like] for part in astuple(problem.margins))),
            triggers=self._triggers,
        )

    def replay(self, evaluator: Evaluator, drives: Floats) -> tuple[Floats, Trajectory]:
        """A plan's replay, and its drives with a row added for what each followed link does."""
        run, rows, problem = evaluator.simulate(drives), list(drives), evaluator.problem
        middles_s = (problem.switch_edges_s[1:] + problem.switch_edges_s[:-1]) // 2
        for link, trigger in zip(
            self.simulator.system.followed, self._triggers.values(), strict=True
        ):
            opened = trigger.opened(
                run.values[:, trigger.tank], problem.state.positions[link.index] > 0
            )
            rows.append(trigger.speed * opened[run.times_s.searchsorted(middles_s, "right") - 1])
        return np.array(rows), run

    def _of_drives(self, calibration: Calibration) -> Calibration:
        """Without the boosters' gains, as followed links have their numbers here."""
        return replace(
            calibration, gains={n: g for n, g in calibration.gains.items() if n < self._drives}
        )
