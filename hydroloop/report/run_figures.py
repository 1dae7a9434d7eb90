"""A run's numbers in its report: the tiles at the top, and the tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hydroloop.labels import LABELLED, shown
from hydroloop.report.bill_tiles import bill_tiles
from hydroloop.report.common import figure_cell, figure_label
from hydroloop.report.page import Block, Cell, Table, Tile
from hydroloop.report.run_verdict import caveats, depth, has_baseline
from scenarios.run.closed_loop import RunResult
from scenarios.scoring.breaches import UNSERVED_DUST_M3, find_breaches
from scenarios.scoring.comparison import SAVINGS
from twin.clock import HOUR_S

Summary = Mapping[str, Any]
Row = list[str | Cell]

_TILES_IN_A_ROW = 4
_MAX_ROWS = 500
_FAULTS = (
    "unserved_m3",
    "level_violation_hours",
    "pressure_violation_hours",
    "flow_violation_hours",
    "switching_violations",
    "consumers_out_of_band",
)
_USUAL = (
    "consumer_chlorine_in_band",
    "level_violation_hours",
    "pump_starts",
    "unserved_m3",
    "energy_kwh",
    "pressure_violation_hours",
)


def tiles(result: RunResult, summary: Summary) -> list[Tile]:
    """The bill and its parts, then the service. No fault is ever crowded out."""
    faults = [name for name in _FAULTS if _is_fault(name, summary[name])]
    usual = [name for name in _USUAL if summary[name] is not None and name not in faults]
    if not (chosen := _bill_tiles(result, summary)):
        usual.insert(0, "operating_cost")
    for name in [
        *faults,
        *usual[: -len(faults) % _TILES_IN_A_ROW or _TILES_IN_A_ROW * (not faults)],
    ]:
        value = figure_cell(summary, name, tone="bad" if name in faults else "plain")
        note = f"baseline {shown(name, summary['baseline'][name])}" if has_baseline(result) else ""
        chosen.append(Tile(figure_label(result.scenario, name), value, note))
    return chosen


def _is_fault(name: str, value: float | None) -> bool:
    return value is not None and (value >= UNSERVED_DUST_M3 if name == "unserved_m3" else value > 0)


def _bill_tiles(result: RunResult, summary: Summary) -> list[Tile]:
    if not has_baseline(result) or summary["bill"] is None or summary["baseline"]["bill"] is None:
        return []
    doubt = "no fair comparison" if caveats(result) else ""
    return bill_tiles(result.scenario, summary, "baseline", doubt)


def worth_showing(result: RunResult, summary: Summary) -> list[str]:
    """The figures that apply to a run, in the order of its tables."""
    hidden: tuple[str, ...] = () if has_baseline(result) else SAVINGS
    if not result.scenario.system.tariff.demand_charge_per_kw:
        hidden += ("demand_charge_cost",)
    return [name for name in LABELLED if summary.get(name) is not None and name not in hidden]


def figure_tables(result: RunResult, summary: Summary) -> list[Block]:
    """The tables of any expectations and broken limits, and that of all figures."""
    compared = has_baseline(result)
    rows = []
    for name in worth_showing(result, summary):
        row: Row = [figure_label(result.scenario, name), figure_cell(summary, name)]
        if compared:
            row.append("–" if name in SAVINGS else figure_cell(summary, "baseline", name))
        rows.append(row)
    header = ["Figure", result.controller or "Plant", *(["Baseline"] if compared else [])]
    before = [*_expectations(result), *_breaches(result)]
    return [*before, Table(header, rows, title="All figures" * bool(before))]


def _expectations(result: RunResult) -> list[Block]:
    rows: list[Row] = [
        [
            verdict.figure,
            verdict.wanted,
            Cell(shown(verdict.figure, verdict.value), figure=f"expectations/{number}/value"),
            Cell("✓ Pass", "good") if verdict.passed else Cell("✕ Fail", "bad"),
        ]
        for number, verdict in enumerate(result.verdicts)
    ]
    header = ["Figure", "Expected", "Value", "Verdict"]
    return [Table(header, rows, title="Expectations")] if rows else []


def _breaches(result: RunResult) -> list[Block]:
    system, record = result.scenario.system, result.baseline_record
    theirs = find_breaches(system, record) if record and has_baseline(result) else None
    their_hours = {(breach.limit, breach.element): breach.hours for breach in theirs or ()}
    # The lowest pressure is one limit, wherever it fell.
    their_hours |= {
        (breach.limit, result.record.weakest_consumer): breach.hours
        for breach in theirs or ()
        if breach.limit == "min_pressure"
    }
    rows = []
    for number, breach in enumerate(result.breaches[:_MAX_ROWS]):
        row: Row = [breach.limit, breach.element, system.network.clock.describe(breach.time_s)]
        row.append(Cell(depth(breach), "bad"))
        row.append(Cell(_hours(breach.hours), figure=f"violations/{number}/hours"))
        if theirs is not None:
            row.append(_hours(their_hours.get((breach.limit, breach.element), 0)))
        rows.append(row)
    header = ["Limit", "Element", "Worst at", "By", "Hours"]
    header += ["Baseline's hours"] * (theirs is not None)
    table = Table(header, rows, (0, 1, 2), "Limits broken")
    return [table, *_rest(result.breaches, "summary.json")] if rows else []


def consumer_table(result: RunResult) -> list[Block]:
    """The consumers whose chlorine left the band, the longest first."""
    if (chlorine := result.record.consumers) is None or not chlorine.outside_s.any():
        return []
    describe = result.scenario.system.network.clock.describe
    order = np.argsort(-chlorine.outside_s, kind="stable")[: np.count_nonzero(chlorine.outside_s)]
    rows: list[Row] = [
        [
            chlorine.nodes[n],
            _hours(chlorine.outside_s[n] / HOUR_S),
            shown("chlorine_min", chlorine.lowest_mg_l[n]),
            describe(int(chlorine.lowest_at_s[n])),
            shown("chlorine_max", chlorine.highest_mg_l[n]),
        ]
        for n in order[:_MAX_ROWS].tolist()
    ]
    header = ["Consumer", "Hours outside", "Lowest (mg/L)", "Lowest at", "Highest (mg/L)"]
    table = Table(header, rows, title="Consumers outside the chlorine band")
    return [table, *_rest(order.tolist(), "consumers.csv")]


def _hours(hours: float) -> str:
    return shown("level_violation_hours", hours)


def _rest(everything: Sequence[object], file: str) -> list[Block]:
    return [f"{file} holds all {len(everything):,}."] if len(everything) > _MAX_ROWS else []
