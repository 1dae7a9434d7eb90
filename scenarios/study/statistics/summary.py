"""A finished study's summary.json."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from scenarios.scoring.result_files import FORMAT
from scenarios.study.design.model import BASELINE, Study, Values
from scenarios.study.design.values import amount
from scenarios.study.execution.breaking_point import BreakingPointSearch
from scenarios.study.execution.coordinator import Coordinator
from scenarios.study.statistics import intervals
from scenarios.study.statistics.effects import effects, sensitivity
from scenarios.study.statistics.measures import StudyMeasures, column
from scenarios.study.storage.replay import replay_command
from scenarios.study.storage.rows import RunRow
from scenarios.versions import versions
from twin.arrays import Floats

_TAILS = {"p05": 0.05, "median": 0.5, "p95": 0.95}
_FAILURES_LISTED = 50


def summarise(coordinator: Coordinator) -> dict[str, Any]:
    """What summary.json holds, from the rows of a finished study."""
    study, tally = coordinator.study, _Tally(coordinator.study)
    measures = StudyMeasures(study, (tally.note(*numbered) for numbered in coordinator.rows()))
    cells, grid = _in_order(study, measures), list(study.cells())
    unfinished = tally.statuses.total() - tally.statuses["ok"]
    return {
        "format": FORMAT,
        "versions": versions(),
        "study": study.name,
        "title": study.settings.title,
        "scenario": study.scenario.name,
        "seed": study.seeds[0],
        "seeds": len(study.seeds),
        "samples": len(study.samples) or None,
        "controllers": list(study.controllers),
        "keys": [*study.grid, *study.sampled_keys],
        "confidence": study.settings.confidence,
        "notices": list(study.notices),
        "has_expectations": study.has_expectations,
        "runs": tally.statuses.total(),
        "statuses": dict(sorted(tally.statuses.items())),
        "failed": tally.failed,
        "verdicts": tally.verdicts,
        # A search is there to find runs that fail.
        "passed": not (unfinished if study.search else tally.failed),
        "overall": {
            "controllers": [_statistics(study, measures, grid, name) for name in study.controllers],
            "differences": list(_differences(study, measures, grid)),
        },
        "cells": [
            {"values": cell, **_statistics(study, measures, [cell], name)}
            for cell in cells
            for name in study.controllers
            if measures.has(cell, name)
        ],
        "differences": [
            {"values": cell, **pair}
            for cell in cells
            for pair in _differences(study, measures, [cell])
        ],
        "effects": effects(study, measures),
        "sensitivity": sensitivity(study, measures),
        "breaking_points": [_breaking_point(study, measures, p) for p in coordinator.searches],
        "failures": (tally.unfinished + tally.missed)[:_FAILURES_LISTED],
    }


class _Tally:
    """Counts runs by status as their rows pass, and keeps the first failures."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self.statuses: Counter[str] = Counter()
        self.failed = 0
        counts = (
            "finished",
            "broke_limit",
            "with_caveats",
            "consumers_out_of_band",
            "without_bill",
        )
        self.verdicts = {name: dict.fromkeys(counts, 0) for name in study.controllers}
        self.unfinished: list[dict[str, Any]] = []
        self.missed: list[dict[str, Any]] = []

    def note(self, number: int, row: RunRow) -> RunRow:
        self.statuses[row.status] += 1
        self.failed += not row.passed
        if row.status == "ok":
            counts = self.verdicts[row.run.controller]
            counts["finished"] += 1
            counts["broke_limit"] += row.broke_a_limit
            counts["with_caveats"] += bool(row.caveats) and row.run.controller != BASELINE
            counts["consumers_out_of_band"] += bool(row.numbers["consumers_out_of_band"])
            counts["without_bill"] += row.broken is None
        listed = self.missed if row.status == "ok" else self.unfinished
        if not row.passed and len(listed) < _FAILURES_LISTED:
            listed.append(
                {
                    "run": number,
                    "values": self._study.varied(row.run),
                    "controller": row.run.controller,
                    "seed": row.run.seed,
                    "status": row.status,
                    "reason": row.reason,
                    "replay": replay_command(self._study, row.run),
                }
            )
        return row


def _in_order(study: Study, measures: StudyMeasures) -> list[Values]:
    """The cells in the grid's order, with a search's values in their places among them."""
    ranks = {key: {repr(v): n for n, v in enumerate(levels)} for key, levels in study.grid.items()}
    searched = study.search.key if study.search else None

    def place(cell: Values) -> list[float]:
        return [
            amount(v) or 0 if key == searched else ranks[key][repr(v)] for key, v in cell.items()
        ]

    return sorted(measures.cells.values(), key=place)


def _statistics(
    study: Study, measures: StudyMeasures, cells: Sequence[Values], controller: str
) -> dict[str, Any]:
    block, confidence = measures.of(cells, controller), study.settings.confidence
    return {
        "controller": controller,
        "runs": column(block, "unfinished").size,
        "unfinished": int(column(block, "unfinished").sum()),
        "probabilities": {
            name: intervals.probability(column(block, name), confidence)
            for name in measures.chances
        },
        "figures": {name: _spread(column(block, name), confidence) for name in measures.figures},
    }


def _spread(values: Floats, confidence: float) -> dict[str, Any]:
    kept = values[np.isfinite(values)].tolist()
    return {
        "runs": len(kept),
        "mean": intervals.mean(values, confidence),
        **{name: intervals.quantile(values, share, confidence) for name, share in _TAILS.items()},
        "min": min(kept, default=None),
        "max": max(kept, default=None),
    }


def _differences(
    study: Study, measures: StudyMeasures, cells: Sequence[Values]
) -> Iterator[dict[str, Any]]:
    present = [name for name in study.controllers if measures.has(cells[0], name)]
    confidence = study.settings.confidence
    for first, second in combinations(present, 2):
        ours, theirs = measures.of(cells, first), measures.of(cells, second)
        yield {
            "first": first,
            "second": second,
            "probabilities": {
                name: intervals.discordance(column(ours, name), column(theirs, name))
                for name in measures.chances
            },
            "figures": {
                name: intervals.difference(column(ours, name), column(theirs, name), confidence)
                for name in measures.figures
            },
        }


def _breaking_point(
    study: Study, measures: StudyMeasures, search: BreakingPointSearch
) -> dict[str, Any]:
    bisection = search.bisection
    criterion = "failure" if study.has_expectations else "any_limit"
    low, high = bisection.last_holding, bisection.first_failing

    def tried(position: int) -> dict[str, Any]:
        block = measures.of([search.cell_at(position)], search.controller)
        return {
            "value": search.range.values[position],
            "holds": bisection.known[position],
            "failure": intervals.probability(column(block, criterion), study.settings.confidence),
        }

    return {
        "controller": search.controller,
        "key": search.range.key,
        "values": {key: value for key, value in search.cell.items() if key != search.range.key},
        "criterion": criterion,
        "pass_share": search.range.pass_share,
        "finding": bisection.finding,
        "holds_to": None if low is None else search.range.values[low],
        "fails_at": None if high is None else search.range.values[high],
        "holds_again": high is not None and any(h and p > high for p, h in bisection.known.items()),
        "tried": [tried(position) for position in sorted(bisection.known)],
    }
