"""A scenario's `[expect]` table, held against a summary."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from scenarios.settings import Expectation


@dataclass(frozen=True)
class Verdict:
    """Whether one expectation was met, with its bounds and the figure's value."""

    figure: str
    min: float | None
    max: float | None
    value: float | None
    passed: bool
    reason: str | None = None
    """Why it fails whatever its value."""

    @property
    def wanted(self) -> str:
        """The bounds in words, such as `at least 0 and at most 5`."""
        bounds = (("at least", self.min), ("at most", self.max))
        return " and ".join(f"{words} {bound:g}" for words, bound in bounds if bound is not None)

    @property
    def finding(self) -> str:
        """The figure, its value and its bounds, in words."""
        value = "does not apply" if self.value is None else f"is {self.value:.6g}"
        but = f", but {self.reason}" if self.reason else ""
        return f"{self.figure} {value}{but}; expected {self.wanted}"


def check_expectations(
    expect: Mapping[str, Expectation], summary: Mapping[str, Any]
) -> list[Verdict]:
    """A verdict for each expectation, on the figures in `summary`.

    An expectation on a figure that does not apply fails: it could never have passed.
    """
    verdicts = []
    for figure, bounds in expect.items():
        table, _, name = figure.rpartition(".")
        value = ((summary.get(table) or {}) if table else summary).get(name)
        passed = (
            value is not None
            and (bounds.min is None or value >= bounds.min)
            and (bounds.max is None or value <= bounds.max)
        )
        verdicts.append(Verdict(figure, bounds.min, bounds.max, value, passed))
    return verdicts
