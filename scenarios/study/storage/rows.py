"""A finished run, scored beside its baseline, and its line in runs.csv."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from scenarios.scoring.breaches import limits_kept
from scenarios.scoring.caveats import run_caveats
from scenarios.scoring.comparison import compare_figures
from scenarios.scoring.figures import FIGURES, Figures
from scenarios.scoring.result_files import to_csv
from scenarios.settings import Expectation
from scenarios.study.design.model import Study, StudyRun
from scenarios.study.design.values import as_text
from scenarios.study.execution.job import Outcome, Status
from scenarios.study.storage.journal import Journal
from scenarios.study.storage.replay import replay_command

NUMBERS = (*FIGURES, "saving")
# Format 1 fixed the places of these columns, so other figures follow its last.
_FIRST_NUMBERS = (*FIGURES[: FIGURES.index("plans_failed") + 1], "saving")
_LAST_NUMBERS = tuple(name for name in NUMBERS if name not in _FIRST_NUMBERS)
LIMITS = ("level", "pressure", "flow", "chlorine", "switching")
_ROUNDING = 1e-9


@dataclass(frozen=True)
class RunRow:
    """One run's result in a study: how it ended, whether it passed, and its figures."""

    run: StudyRun
    status: Status
    reason: str
    """Why it did not finish, or the expectations that it missed."""
    passed: bool
    numbers: dict[str, Any]
    seconds: float
    broken: Sequence[str] | None = None
    """The kinds of limit that it broke. None for a stored run that has only its figures."""
    worst: str = ""
    caveats: Sequence[str] = ()

    def broke(self, limit: str) -> bool | None:
        """Whether the run broke a limit of this kind, one of `LIMITS`.

        None where there is no such limit, or no figure to tell by.
        """
        if limit == "chlorine":
            return self._left_the_band()
        figure = "switching_violations" if limit == "switching" else f"{limit}_violation_hours"
        return None if (value := self.numbers.get(figure)) is None else bool(value > _ROUNDING)

    @property
    def broke_a_limit(self) -> bool:
        """Whether the run broke any limit or left demand unserved. So did one that did not end."""
        if self.broken is None:
            return self.status != "ok" or any(map(self.broke, LIMITS))
        return not limits_kept(self.broken, self.numbers["unserved_m3"])

    def _left_the_band(self) -> bool | None:
        share = self.numbers.get("chlorine_in_band")
        if self.broken is None:
            return None if share is None else bool(share < 1 - _ROUNDING)
        has_band = share is not None or self.numbers["consumer_chlorine_in_band"] is not None
        return "chlorine" in self.broken or (False if has_band else None)


def read_row(journal: Journal, run: StudyRun) -> RunRow | None:
    """A run's row, from the journal. None until the run has ended, and its baseline too."""
    outcome, baseline = journal.get(run.id), journal.get(run.baseline.id)
    if outcome is None or baseline is None:
        return None
    if outcome.status != "ok":
        return RunRow(run, outcome.status, outcome.reason, False, {}, outcome.seconds)
    ours, theirs = _figures(outcome), _figures(baseline) if baseline.figures else None
    comparison = compare_figures(ours, theirs, baseline.is_void)
    expect = {name: Expectation(**bounds) for name, bounds in outcome.expect.items()}
    reasons = [
        f"{v.figure} {'does not apply' if v.value is None else f'is {v.value:.6g}'}, "
        f"expected {v.wanted}{f', but {v.reason}' if v.reason else ''}."
        for v in comparison.verdicts(expect)
        if not v.passed
    ]
    passed = not reasons
    if baseline.status != "ok":
        reasons.append(f"Its baseline did not finish: {baseline.reason}")
    caveats = [*run_caveats(ours, theirs), *baseline.caveats] if theirs else []
    verdict = outcome.broken, outcome.worst, caveats
    numbers = comparison.numbers()
    return RunRow(run, "ok", " ".join(reasons), passed, numbers, outcome.seconds, *verdict)


def _figures(outcome: Outcome) -> Figures:
    figures: dict[str, Any] = outcome.figures
    return Figures(**figures)


def csv_lines(study: Study, rows: Iterable[tuple[int, RunRow]]) -> Iterator[str]:
    """The lines of runs.csv: its header, and then one for each numbered row."""
    header = [
        "run",
        *study.grid,
        *(["sample", *study.sampled_keys] if study.samples else []),
        *("controller", "seed", "status", "passed", "broke_limit"),
        *_FIRST_NUMBERS,
        *("seconds", "reason", "replay"),
        *_LAST_NUMBERS,
        *("worst_violation", "caveats"),
    ]
    yield to_csv(header, ())
    for number, row in rows:
        yield to_csv(_line(study, number, row), ())


def _line(study: Study, number: int, row: RunRow) -> list[Any]:
    run = row.run
    sampled = [] if run.sample is None else [run.sample + 1, *study.samples[run.sample].values()]
    varied = [v if type(v) in (int, float) else as_text(v) for v in (*run.cell.values(), *sampled)]
    return [
        number,
        *varied,
        *(run.controller, run.seed, row.status, as_text(row.passed), as_text(row.broke_a_limit)),
        *map(row.numbers.get, _FIRST_NUMBERS),
        *(row.seconds, row.reason, replay_command(study, run)),
        *map(row.numbers.get, _LAST_NUMBERS),
        *(row.worst, " ".join(row.caveats)),
    ]
