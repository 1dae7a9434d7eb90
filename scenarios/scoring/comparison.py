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

    def numbers(self) -> dict[str, Any]:
        """The figures, `saving` and `baseline`, as a summary holds them."""
        return asdict(self.figures) | {
            "saving": self.baseline and saving(self.figures, self.baseline),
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


def compare_figures(figures: Figures, baseline: Figures | None) -> Comparison:
    """Set a run's figures beside its baseline's, which gives both their bills."""
    if not (baseline and (ours := figures.account) and (theirs := baseline.account)):
        return Comparison(figures, baseline)
    our_bill, their_bill = bill(ours, theirs), bill(theirs, theirs)
    return Comparison(
        replace(figures, bill=our_bill, bill_saving=share_saved(our_bill, their_bill)),
        replace(baseline, bill=their_bill, bill_saving=share_saved(their_bill, their_bill)),
    )
