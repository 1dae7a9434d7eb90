"""A run's figures beside its baseline's, for a single run and a study's row alike."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from scenarios.scoring.bill import bill, share_saved
from scenarios.scoring.caveats import serves_less
from scenarios.scoring.expectations import Verdict, check_expectations
from scenarios.scoring.figures import Figures, saving
from scenarios.settings import Expectation

SAVINGS = ("saving", "bill_saving")
_SERVES_LESS = "more water went unserved than in the baseline"


@dataclass(frozen=True)
class Comparison:
    """The figures of a run and of any baseline, with both bills at the baseline's price."""

    figures: Figures
    baseline: Figures | None
    saving: float | None = None

    def numbers(self) -> dict[str, Any]:
        """The figures, `saving` and `baseline`, as a summary holds them."""
        return asdict(self.figures) | {
            "saving": self.saving,
            "baseline": self.baseline and asdict(self.baseline),
        }

    def verdicts(self, expect: Mapping[str, Expectation]) -> list[Verdict]:
        """A verdict for each expectation. None on a saving passes if less water was served."""
        verdicts = check_expectations(expect, self.numbers())
        if not (self.baseline and serves_less(self.figures, self.baseline)):
            return verdicts
        return [
            replace(v, passed=False, reason=_SERVES_LESS) if v.figure in SAVINGS else v
            for v in verdicts
        ]


def compare_figures(
    figures: Figures, baseline: Figures | None, is_void: bool = False
) -> Comparison:
    """Set a run's figures beside its baseline's, which gives both their bills.

    Against a baseline that `is_void` there are no savings.
    """
    saved = None if baseline is None or is_void else saving(figures, baseline)
    if not (baseline and (ours := figures.account) and (theirs := baseline.account)):
        return Comparison(figures, baseline, saved)
    their_bill = bill(theirs, theirs)

    def billed(these: Figures, amount: float | None) -> Figures:
        share = None if is_void else share_saved(amount, their_bill)
        return replace(these, bill=amount, bill_saving=share)

    return Comparison(billed(figures, bill(ours, theirs)), billed(baseline, their_bill), saved)
