"""The closed loop under mismatch, changing demand and faults, over several seeds.

All parts but c-town run two-source. The figures repeat exactly.
"""

import multiprocessing
import tempfile
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np
from command_line import (
    NO_FIGURE,
    add_count_option,
    add_only_option,
    parse,
    print_header,
    print_row,
    require_modules,
    run_script,
    script_parser,
    yes_or_no,
)
from pi_loop import PiLoop, PiTuning
from third_party import CASES_FOLDER, named_network, runnable_parts
from true_model import true_model_keys

from scenarios.run.closed_loop import RunResult, run_scenario
from scenarios.scenario import load_scenario
from twin.arrays import Floats
from twin.clock import DAY_S

C_TOWN = CASES_FOLDER / "c-town.toml"
PARTS = dict.fromkeys(("nominal", "demand", "faults", "field", "long")) | {
    "c-town": named_network(C_TOWN)
}
"""Each with its third-party network."""
DEMAND_EVENTS = {
    "demand ×1.3 from hour 30": {"type": "demand", "at": "30h", "factor": 1.3},
    "demand ×0.7 from hour 30": {"type": "demand", "at": "30h", "factor": 0.7},
}
FAULT_EVENTS = {
    "P1 tripped 8 h from hour 35": {"type": "pump-trip", "at": "35h", "for": "8h", "pump": "P1"},
    "analyser stuck 12 h from hour 30": {
        "type": "sensor",
        "at": "30h",
        "for": "12h",
        "tag": "Node.w4.Chlorine",
        "mode": "stuck",
    },
}
_OFF = {"type": "hand", "at": "3h", "pump": "P1", "state": "off"}
_DEAD = {"type": "sensor", "at": "0h", "mode": "dropout"}
FIELD_TROUBLES: dict[str, dict[str, object]] = {
    "P1 in Off from hour 3": {"events": [_OFF]},
    "the same, with no Auto tag": {"events": [_OFF, _DEAD | {"tag": "Pump.P1.Auto"}]},
    "level dead from the start": {"events": [_DEAD | {"tag": "Tank.w3.Level"}]},
    "30 s of actuator delay": {"plant.actuator_delay": "30s"},
    "20 % of messages lost": {"events": [{"type": "link-loss", "at": "0h", "probability": 0.2}]},
}
PI_TUNINGS = [PiTuning(0.1, 2.0), PiTuning(0.2, 1.0), PiTuning(0.4, 1.0), PiTuning(0.6, 3.0)]
"""The best on the first seed runs on all."""
MAX_COST_ABOVE_TRUE_MODEL = 0.04
LEAST_DAYS_FOR_TREND = 3

Summary = dict[str, Any]
"""A run's summary.json, with `most_starts` and `daily_levels_m`."""


@dataclass(frozen=True)
class LoopTrial:
    """One closed-loop run, as it is sent to a worker process."""

    controller: str | PiTuning = "two-layer"
    keys: Mapping[str, object] = field(default_factory=dict)
    scenario: str | Path = "two-source"


def run_trial(trial: LoopTrial) -> Summary:
    scenario = load_scenario(trial.scenario, trial.keys)
    if isinstance(trial.controller, str):
        result = run_scenario(scenario, trial.controller, "direct")
    else:
        factory = partial(PiLoop, tuning=trial.controller)
        result = run_scenario(scenario, "pi", "direct", factory=factory)
    return result.summary() | {
        "most_starts": most_daily_starts(result),
        "daily_levels_m": daily_mean_levels_m(result),
    }


def most_daily_starts(result: RunResult) -> int:
    """The most starts that any pump makes on any day."""
    record = result.record
    running = np.vstack((record.running_at_start, record.running[:-1]))
    starts, days = (running[1:] & ~running[:-1]).astype(int), record.times_s[:-1] // DAY_S
    return int(np.add.reduceat(starts, days.searchsorted(np.unique(days))).max())


def daily_mean_levels_m(result: RunResult) -> Floats:
    """The first tank's mean level on each day."""
    record = result.record
    days, lengths_s = record.times_s[:-1] // DAY_S, np.diff(record.times_s)
    return np.bincount(days, record.values[:-1, 0] * lengths_s) / np.bincount(days, lengths_s)


def values_of(runs: list[Summary], figure: str) -> list[float]:
    """A figure of each run that has it."""
    return [run[figure] for run in runs if run[figure] is not None]


def print_runs(case: str, controller: object, runs: list[Summary]) -> None:
    """Print one row. Violations, unserved water and time in band are those of the worst run."""
    values = partial(values_of, runs)
    savings, errors = values("saving"), values("chlorine_mae")
    print_row(
        case,
        controller,
        f"{mean(savings):.1%} ({min(savings):.1%})" if savings else NO_FIGURE,
        f"{max(values('level_violation_hours')):.2f}",
        f"{max(values('pressure_violation_hours')):.2f}",
        f"{max(values('unserved_m3')):.1f}",
        f"{min(values('chlorine_in_band')):.2%}" if errors else NO_FIGURE,
        f"{mean(errors):.4f} ({max(errors):.4f})" if errors else NO_FIGURE,
        f"{max(values('chlorine_max')):.3f}" if errors else NO_FIGURE,
        f"{mean(values('plans_infeasible') or [0]):.1f}",
    )


class RobustnessTable:
    """Runs the parts of the benchmark. It prints their rows, and keeps notes for below them."""

    def __init__(self, pool: ProcessPoolExecutor, seeds: int, effort: float) -> None:
        self._pool, self._seeds, self._effort = pool, range(1, seeds + 1), effort
        self.notes: list[str] = []

    def nominal(self) -> None:
        """two-source as it stands, beside other lower layers, tariff-rules and a perfect model."""
        ours = self._seeded("as it stands", "two-layer")
        for rival in ("upper-only", self._best_pi_tuning()):
            theirs = self._seeded("as it stands", rival)
            wins = np.less(values_of(ours, "chlorine_mae"), values_of(theirs, "chlorine_mae")).sum()
            self.notes.append(f"The error is below that of {rival} on {wins} of {len(ours)} seeds.")
        self._compare_with_tariff_rules(ours)
        self._compare_with_true_model(ours)

    def demand(self) -> None:
        for case, event in DEMAND_EVENTS.items():
            for controller in ("two-layer", "open-loop"):
                self._seeded(case, controller, events=[event])

    def faults(self) -> None:
        for case, event in FAULT_EVENTS.items():
            self._seeded(case, "two-layer", events=[event])

    def field(self) -> None:
        """The troubles of a real station, with no interlock to save the tank."""
        for case, keys in FIELD_TROUBLES.items():
            self._seeded(case, "two-layer", **keys, **{"plant.interlocks": False})

    def long(self, days: int) -> None:
        """One long run, to show whether the tank's level drifts."""
        (run,) = self._run(LoopTrial(keys={"duration": f"{days}d"}))
        print_runs(f"{days} days, seed 1", "two-layer", [run])
        levels_m, third = run["daily_levels_m"], days // 3
        (slope_m, _), covariance = np.polyfit(np.arange(len(levels_m)), levels_m, 1, cov=True)
        self.notes.append(
            f"Of {days} days, the mean level is {levels_m[:third].mean():.2f} m in the first "
            f"{third} and {levels_m[-third:].mean():.2f} m in the last: a trend of "
            f"{1000 * slope_m:+.1f} ± {1000 * covariance[0, 0] ** 0.5:.1f} mm a day. "
            f"No pump starts more than {run['most_starts']} times on any day."
        )

    def c_town(self, network: Path) -> None:
        """C-Town with two-source's mismatch and noise."""
        plant = load_scenario("two-source").settings.plant
        keys = {
            "network": str(network),
            "duration": "48h",
            "plant.mismatch": plant.mismatch.model_dump(by_alias=True),
            "plant.noise": plant.noise.model_dump(by_alias=True),
        }
        (run,) = self._run(LoopTrial(keys=keys, scenario=C_TOWN))
        print_runs("C-Town, 48 h, seed 1", "two-layer", [run])
        baseline = run["baseline"]
        self.notes.append(
            f"C-Town on `rules`: {baseline['level_violation_hours']:.2f} h of level violation, "
            f"{baseline['pressure_violation_hours']:.2f} h of pressure violation, and "
            f"{baseline['unserved_m3']:.1f} m³ unserved."
        )

    def _run(self, *trials: LoopTrial) -> list[Summary]:
        effort = {"control.effort": self._effort}
        jobs = [replace(trial, keys={**effort, **trial.keys}) for trial in trials]
        return list(self._pool.map(run_trial, jobs))

    def _seeded(self, case: str, controller: str | PiTuning, **keys: object) -> list[Summary]:
        runs = self._run(*(LoopTrial(controller, {"seed": seed, **keys}) for seed in self._seeds))
        print_runs(case, controller, runs)
        return runs

    def _best_pi_tuning(self) -> PiTuning:
        runs = self._run(*map(LoopTrial, PI_TUNINGS))
        return PI_TUNINGS[int(np.argmin(values_of(runs, "chlorine_mae")))]

    def _compare_with_tariff_rules(self, runs: list[Summary]) -> None:
        rules = self._seeded("as it stands", "tariff-rules")
        costs = (values_of(each, "storage_adjusted_cost") for each in (runs, rules))
        over = 1 - np.divide(*costs)
        self.notes.append(
            f"tariff-rules saves {mean(values_of(rules, 'saving')):.1%} of the baseline's cost. On "
            f"the same seeds two-layer saves {over.mean():.1%} of tariff-rules' cost "
            f"({over.min():.1%} to {over.max():.1%})."
        )

    def _compare_with_true_model(self, runs: list[Summary]) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            (ideal,) = self._run(LoopTrial(keys=true_model_keys(Path(scratch))))
        cost, most = ideal["storage_adjusted_cost"], MAX_COST_ABOVE_TRUE_MODEL
        above = np.divide(values_of(runs, "storage_adjusted_cost"), cost) - 1
        self.notes.append(
            f"With the true model and no noise it costs {cost:.1f}. The mean lies "
            f"{above.mean():+.1%} (within {most:.0%}: {yes_or_no(above.mean() <= most)}); "
            f"single seeds, whose demands differ, lie {above.min():+.1%} to {above.max():+.1%}."
        )


def main() -> None:
    parser = script_parser(__doc__)
    add_only_option(parser, PARTS)
    add_count_option(parser, "--seeds", 10, "runs for each row of all but long and c-town")
    add_count_option(parser, "--days", 30, "of the long run")
    parser.add_argument("--effort", type=float, default=1, help="control.effort (default: 1)")
    given = parse(parser)
    if given.days < LEAST_DAYS_FOR_TREND:
        parser.error(f"--days must be at least {LEAST_DAYS_FOR_TREND}")
    parts = runnable_parts(PARTS, given.only, given.networks)
    if "nominal" in parts:
        require_modules("wntr")
    # A bad effort is refused here, not in a worker.
    load_scenario("two-source", {"control.effort": given.effort})
    print_header(
        *("Case", "Controller", "Saving: mean (least)", "Level (h)", "Pressure (h)"),
        *("Unserved (m³)", "In band", "Error: mean (worst)", "Highest", "Infeasible plans"),
    )
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        table = RobustnessTable(pool, given.seeds, given.effort)
        run_part = {
            "nominal": table.nominal,
            "demand": table.demand,
            "faults": table.faults,
            "field": table.field,
            "long": lambda: table.long(given.days),
            "c-town": lambda: table.c_town(parts["c-town"]),
        }
        for part in parts:
            run_part[part]()
    print("", *table.notes, sep="\n")


if __name__ == "__main__":
    run_script(main)
