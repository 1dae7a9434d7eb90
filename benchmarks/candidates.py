"""Candidate plans a second inside the GA, a day with chlorine on one core, beside its peers.

    python benchmarks/candidates.py

WNTR simulates the same network for a day on its own controls. The bare loop steps EPANET through
the GA's own candidates and reads nothing. Times are CPU time, the best of several runs.
"""

import contextlib
import math
import tempfile
import time
import warnings
from pathlib import Path

from measuring import print_header, print_row, verdict

from controller.ga import paper
from controller.search.judge import Budget, Judge
from controller.search.reference import day_problem
from scenarios.scenario import Scenario, load_scenario
from twin.clock import DAY_S
from twin.codes import Time
from twin.schedule import Schedule
from twin.simulator import Simulator

CASES = {"two-source": (2000, 25), "net3-boosters": (400, 10)}
"""Candidates in a run, and how many times WNTR's rate is required."""
REPEATS, WNTR_RUNS = 5, 10


def ga_rate(scenario: Scenario, count: int) -> float:
    simulator = Simulator(scenario.system)
    judge = Judge(day_problem(scenario.control, simulator), simulator, Budget(count))
    began = time.process_time()
    paper.evolve(judge, "ga", seed=1)
    return judge.budget.spent / (time.process_time() - began)


def ga_candidates(scenario: Scenario, count: int) -> list[Schedule]:
    met = []

    class Recording(Judge):
        def run(self, schedule, chlorine=True):
            met.append(schedule)
            return super().run(schedule, chlorine)

    simulator = Simulator(scenario.system)
    paper.evolve(
        Recording(day_problem(scenario.control, simulator), simulator, Budget(count)), "ga", 1
    )
    return met


def bare_rate(scenario: Scenario, schedules: list[Schedule]) -> float:
    simulator = Simulator(scenario.system)
    simulator.run(schedules[0])
    engine, project = simulator.engine, simulator.engine.project
    run_h, run_q, next_h, next_q = map(project.bind, ("runH", "runQ", "nextH", "nextQ"))
    step_s = scenario.settings.control.quality_step_s
    project.call("settimeparam", Time.HYDSTEP, step_s)
    project.call("settimeparam", Time.REPORTSTEP, step_s)
    tables = [schedule.values.tolist() for schedule in schedules]
    began = time.process_time()
    for table in tables:
        engine.start(simulator.initial_state)
        time_s, before = 0, [math.nan] * len(table[0])
        while time_s < DAY_S:
            row = table[time_s // step_s]
            for actuator, value in enumerate(row):
                if value != before[actuator]:
                    engine.command(actuator, value)
            before = row
            run_h()
            run_q()
            time_s += next_h()[1]
            next_q()
    return len(tables) / (time.process_time() - began)


def wntr_rate(scenario: Scenario) -> float:
    import wntr

    Path("peer.inp").write_text(scenario.system.network.text, encoding="utf-8")
    model, chlorine = wntr.network.WaterNetworkModel("peer.inp"), scenario.settings.chlorine
    model.options.time.duration = DAY_S
    if chlorine.bulk_decay is not None:
        model.options.quality.parameter = "CHEMICAL"
        model.options.reaction.bulk_coeff = -chlorine.bulk_decay / DAY_S
        for _, node in model.nodes():
            node.initial_quality = chlorine.initial / 1000
        for name in scenario.settings.boosters:
            model.add_source(name, name, "SETPOINT", chlorine.target / 1000)
    began = time.process_time()
    for _ in range(WNTR_RUNS):
        wntr.sim.EpanetSimulator(model).run_sim()
    return WNTR_RUNS / (time.process_time() - began)


def main() -> None:
    warnings.simplefilter("ignore")
    print_header(
        "Candidates a second",
        "hydroloop",
        "WNTR",
        "Ratio",
        "Must reach",
        "Bare EPANET",
        "Slower by",
    )
    # WNTR leaves scratch files in the working folder.
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name, (count, required) in CASES.items():
            scenario = load_scenario(name)
            schedules = ga_candidates(scenario, count)
            rates = [
                (ga_rate(scenario, count), wntr_rate(scenario), bare_rate(scenario, schedules))
                for _ in range(REPEATS)
            ]
            ours, peer, bare = map(max, zip(*rates, strict=True))
            met = f"{required}: {verdict(ours / peer >= required)}"
            print_row(
                [
                    name,
                    f"{ours:.0f}",
                    f"{peer:.1f}",
                    f"{ours / peer:.1f}",
                    met,
                    f"{bare:.0f}",
                    f"{bare / ours:.2f}",
                ]
            )


if __name__ == "__main__":
    main()
