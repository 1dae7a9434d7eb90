"""A study's summary in words, for the terminal and the report alike."""

from collections.abc import Mapping, Sequence
from typing import Any

from hydroloop.labels import LABELLED, label, shown
from hydroloop.report.common import counted
from scenarios.study.design.values import as_text

Summary = Mapping[str, Any]

CHANCES = {
    "failure": "Fails",
    "any_limit": "Breaks a limit",
    "level_limit": "Breaks a level limit",
    "pressure_limit": "Breaks a pressure limit",
    "flow_limit": "Breaks a flow limit",
    "chlorine_limit": "Leaves the chlorine band",
    "switching_limit": "Breaks a switching rule",
}
_ENDINGS = {"ok": "missed an expectation", "error": "raised", "timeout": "hung"}
_COSTS: tuple[str, ...] = ("bill", "storage_adjusted_cost", "energy_cost")
_SENTENCES = 6


def name_of(measure: str) -> str:
    """The label of a measure: a figure, or one of the `CHANCES`."""
    return CHANCES.get(measure) or label(measure)


def number(measure: str, value: float | None) -> str:
    """A measure's value, rounded for people. A probability is a percentage."""
    if value is None:
        return "–"
    if measure in CHANCES:
        return f"{value:.0%}" if round(value * 100, 6) % 1 == 0 else f"{value:.1%}"
    text = shown(measure, value)
    # The mean of a count is no whole number.
    return text if "." in text else f"{value:,.1f}"


def interval(measure: str, estimate: Summary) -> str:
    """An estimate's bounds as `low to high`, or a dash if either is missing."""
    if estimate["low"] is None or estimate["high"] is None:
        return "–"
    return f"{number(measure, estimate['low'])} to {number(measure, estimate['high'])}"


def with_interval(measure: str, estimate: Summary) -> str:
    """An estimate as `value (low to high)`, or its value alone if a bound is missing."""
    bounds = interval(measure, estimate)
    return number(measure, estimate["value"]) + ("" if bounds == "–" else f" ({bounds})")


def level(summary: Summary) -> str:
    """The confidence level, such as `95%`."""
    return f"{summary['confidence'] * 100:g}%"


def ending(status: str) -> str:
    """How a failed run ended, in words, from its status."""
    return _ENDINGS.get(status, status)


def describe(values: Mapping[str, object]) -> str:
    """Keys and their values as `key = value, ...`."""
    return ", ".join(f"{key} = {as_text(value)}" for key, value in values.items())


def short_keys(keys: Sequence[str]) -> list[str]:
    """The keys' last words, if those tell them apart, and else the keys in full."""
    last = [key.rpartition(".")[2] for key in keys]
    return last if len(set(last)) == len(last) else list(keys)


def figures(summary: Summary) -> list[str]:
    """The figures that apply, in the order that reports show them."""
    return [name for name in LABELLED if name in summary["cells"][0]["figures"]]


def cost_figures(summary: Summary) -> list[str]:
    """The fairest cost that applies, or nothing if no run finished."""
    # A mean of only those runs that have a bill would mislead.
    costs = _COSTS[1:] if _total(summary, "without_bill") else _COSTS
    return [name for name in costs if name in figures(summary)][:1]


def main_chance(summary: Summary) -> str:
    """The probability that reports lead with: of failing, or else of breaking a limit."""
    return "failure" if summary["has_expectations"] else "any_limit"


def unfinished(summary: Summary) -> int:
    """How many runs raised, hung or crashed."""
    return int(summary["runs"] - summary["statuses"].get("ok", 0))


def headline(summary: Summary) -> str:
    """How the study's runs ended, in one sentence without its full stop."""
    runs, lost = counted(summary["runs"], "run"), unfinished(summary)
    missed, broke = summary["failed"] - lost, broke_limit(summary)
    if not summary["failed"]:
        verb = "met the expectations" if summary["has_expectations"] else "finished"
        if summary["runs"] == 1:
            return f"The run {verb}, {'but broke a' if broke else 'and kept every'} limit"
        limits = f"but {broke:,} broke a limit" if broke else "and kept every limit"
        limits = "but each broke a limit" if broke == summary["runs"] else limits
        return f"All {runs} {verb}, {limits}"
    counts = ((lost, "did not finish"), (missed, "missed an expectation"))
    failed = " and ".join(f"{count:,} {what}" for count, what in counts if count)
    who = (f"{broke:,}" if broke else "none") + " that finished" * bool(lost)
    return f"Of {runs}, {failed}; {who} broke a limit"


def broke_limit(summary: Summary) -> int:
    """How many finished runs broke a limit or left demand unserved."""
    return _total(summary, "broke_limit")


def has_doubts(summary: Summary) -> bool:
    """Whether any run has a caveat, a consumer outside the band, or only a part of a verdict."""
    return any(
        _total(summary, n) for n in ("with_caveats", "consumers_out_of_band", "without_bill")
    )


def _total(summary: Summary, count: str) -> int:
    return sum(of[count] for of in summary["verdicts"].values())


def findings(summary: Summary) -> list[str]:
    """Who broke limits, the breaking points, who is cheaper, and which key matters most."""
    points = summary["breaking_points"]
    groups = (
        [f"{point['controller']} {breaking_point(point)}" for point in points],
        [_cheaper(summary, pair) for pair in summary["overall"]["differences"]],
        [_unfair(summary)],
        [_matters_most(summary, name) for name in summary["sensitivity"]],
    )
    sentences = []
    for group in groups:
        sentences += [sentence for sentence in group[:_SENTENCES] if sentence]
    if len(points) > _SENTENCES:
        sentences.insert(_SENTENCES, f"The report's table has all {len(points)} breaking points.")
    return [*_who_broke_limits(summary), *_beyond_the_verdict(summary), *sentences]


def _beyond_the_verdict(summary: Summary) -> list[str]:
    said = []
    if count := _total(summary, "consumers_out_of_band"):
        said.append(f"Chlorine left the band at a consumer in {counted(count, 'run')}.")
    if count := _total(summary, "without_bill"):
        said.append(
            f"An earlier version made {count:,} of the runs. They have no bill, and were not "
            "judged on switching or on unserved demand. Run the study into a new folder for those."
        )
    return said


def _who_broke_limits(summary: Summary) -> list[str]:
    if len(summary["verdicts"]) == 1 or not broke_limit(summary):
        return []
    parts = (
        f"{name} in {of['broke_limit']:,} of {counted(of['finished'], 'run')}"
        for name, of in summary["verdicts"].items()
    )
    return [f"Broke a limit: {'; '.join(parts)}."]


def _unfair(summary: Summary) -> str:
    counts = [(name, of["with_caveats"]) for name, of in summary["verdicts"].items()]
    if not (parts := [f"{counted(count, 'run')} of {name}" for name, count in counts if count]):
        return ""
    return (
        f"Costs are no fair comparison with the baseline's in {' and '.join(parts)}. "
        "The caveats in runs.csv say why."
    )


def breaking_point(point: Summary) -> str:
    """A search's finding, as a sentence that follows the controller's name."""
    key, holds_to, fails_at = point["key"], as_text(point["holds_to"]), as_text(point["fails_at"])
    verb = "meets the expectations" if point["criterion"] == "failure" else "keeps every limit"
    text = {
        "found": f"{verb} as far as {key} = {holds_to}, and fails at {fails_at}",
        "holds throughout": f"still {verb} at {key} = {holds_to}, where the search ends",
        "fails at the start": f"already fails at {key} = {fails_at}, where the search starts",
    }[point["finding"]]
    where = f" (with {describe(point['values'])})" if point["values"] else ""
    return f"{text}{where}.{' It holds again further on.' if point['holds_again'] else ''}"


def _cheaper(summary: Summary, pair: Summary) -> str:
    for name in cost_figures(summary):
        estimate = pair["figures"][name]
        if estimate["low"] is None:
            continue
        first, second, cost = pair["first"], pair["second"], name_of(name).lower()
        if estimate["low"] <= 0 <= estimate["high"]:
            return (
                f"The runs do not tell {first} and {second} apart in {cost}: "
                f"the difference is {with_interval(name, estimate)}."
            )
        low, value, high = sorted(abs(estimate[part]) for part in ("low", "value", "high"))
        size = with_interval(name, {"value": value, "low": low, "high": high})
        side = "below" if estimate["value"] < 0 else "above"
        return f"On average, the {cost} of {first} is {size} {side} that of {second}."
    return ""


def _matters_most(summary: Summary, controller: str) -> str:
    of = summary["sensitivity"][controller]
    subjects = {main_chance(summary): "failure" if summary["has_expectations"] else "broken limits"}
    subjects |= dict.fromkeys(cost_figures(summary), "cost")
    parts = [
        f"{most} matters most to {subject} ({of[name]['shares'][most]:.0%} of the variance)"
        for name, subject in subjects.items()
        if len(of[name]["shares"]) > 1 and (most := of[name]["most"])
    ]
    return f"For {controller}, {'; '.join(parts)}." if parts else ""
