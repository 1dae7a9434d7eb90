"""How a run went, in the words that the terminal, the report and JUnit all use."""

from collections.abc import Mapping, Sequence

from hydroloop.labels import shown
from hydroloop.report.common import counted
from hydroloop.report.page import Banner, Linked, Tone
from scenarios.run.closed_loop import RunResult
from scenarios.scoring.breaches import UNSERVED_DUST_M3, Breach
from scenarios.scoring.expectations import Verdict
from scenarios.scoring.time_outside import share_outside
from twin.errors import listed

_LEFT_TO_PLANT = (
    "While no plan clearly beat the own controls, the pumps and valves were left to them."
)
_NOTABLE_LOCAL_H = 0.05
_ELEMENTS = {
    "level": "tank",
    "pressure": "junction",
    "flow": "link",
    "chlorine": "node",
    "max_starts": "pump",
    "min_on": "pump",
    "min_off": "pump",
}
_ACTUATORS = {"pump": "pump", "valve": "valve", "dose": "booster"}


def has_baseline(result: RunResult) -> bool:
    """Whether there is a baseline worth showing beside the run.

    The rules are their own baseline, which says nothing.
    """
    return result.baseline_record is not None and result.controller != "rules"


def never_planned(result: RunResult) -> str | None:
    """What to say if every solve failed, as the figures then look like a controller's."""
    trace = result.trace
    if trace.plans or not trace.plans_failed:
        return None
    why = [entry.message for entry in trace.log if entry.kind == "planning"]
    said = "Every attempt to plan failed, so these figures are those of the plant's own controls."
    return " ".join([said, *why[:1]])


def banner(result: RunResult, anchors: Mapping[Breach, str] | None = None) -> Banner:
    """The run's verdict: its limits first, then its bill, setbacks and operator's actions.

    A breach links to its chart, if `anchors` has one for it.
    """
    tone, headline, reasons = _headline(result)
    unprotected = [*_unprotected_consumers(result), *_unprotected_analysers(result)]
    doubts = [*unprotected, *caveats(result)]
    details = [*reasons, *_breaches(result.breaches, anchors or {}), *_unserved(result)]
    details += [*unprotected, *_saving(result), *caveats(result)]
    details += [*_setbacks(result), *_uncommanded(result), *_interventions(result)]
    return Banner("warn" if tone == "good" and doubts else tone, headline, details)


def _limits_headline(result: RunResult) -> str:
    """Whether limits were kept and demand served, with no full stop."""
    count = len(result.breaches)
    said = [f"{counted(count, 'limit')} {'was' if count == 1 else 'were'} broken"] * bool(count)
    said += ["demand went unserved"] * bool(_unserved(result))
    return " and ".join(said) or "every limit was kept and all demand was served"


def faults(result: RunResult) -> list[str]:
    """A sentence for each broken limit, and one for unserved water."""
    return [*(breach.message for breach in result.breaches), *_unserved(result)]


def depth(breach: Breach) -> str:
    """How far a limit was broken at its worst, to three digits and with its unit."""
    return f"{float(f'{breach.amount:.3g}'):,.10g} {breach.unit}"


def caveats(result: RunResult) -> list[str]:
    """The caveats on the savings, where those are shown."""
    return result.caveats if has_baseline(result) else []


def _headline(result: RunResult) -> tuple[Tone, str, list[str | Linked]]:
    failed = [verdict for verdict in result.verdicts if not verdict.passed]
    expected, limits = counted(len(result.verdicts), "expectation"), _limits_headline(result)
    if result.stopped_by:
        when = result.scenario.system.network.clock.describe(int(result.record.times_s[-1]))
        reason = str(result.stopped_by) or "It was interrupted."
        cover = "The figures cover only the time until then."
        return "bad", f"The run ended early, at {when}", [reason, cover]
    if failed:
        headline = f"Failed {len(failed)} of {expected}, {'but' if result.limits_kept else 'and'}"
        return "bad", f"{headline} {limits}", [_missed(verdict) for verdict in failed]
    if never_planned(result):
        return "bad", "The controller never had a plan", []
    if result.verdicts:
        passed = f"Passed {len(result.verdicts)} of {expected}"
        if result.limits_kept:
            return "good", f"{passed}, and {limits}", []
        return "warn", f"{passed}, but {limits}", []
    return "good" if result.limits_kept else "bad", limits[0].upper() + limits[1:], []


def _missed(verdict: Verdict) -> str:
    found = "does not apply" if verdict.value is None else f"is {verdict.value:,.6g}"
    why = verdict.reason or f"it {found}"
    return f"Expected {verdict.figure} to be {verdict.wanted}, but {why}."


def _breaches(breaches: Sequence[Breach], anchors: Mapping[Breach, str]) -> list[str | Linked]:
    """The worst breach of each kind, so that many of one kind hide no other."""
    by_kind: dict[str, list[Breach]] = {}
    for breach in breaches:
        by_kind.setdefault(breach.limit, []).append(breach)
    said: list[str | Linked] = []
    for kind, (worst, *others) in by_kind.items():
        text = worst.message
        if others:
            elements = listed(_ELEMENTS[kind], [breach.element for breach in others])
            text += f" Also broken at {elements}"
            deepest = max(others, key=lambda breach: breach.amount)
            if deepest.amount > worst.amount:
                text += f"; most deeply at {deepest.element}, by {depth(deepest)}"
            text += "."
        said.append(Linked(text, anchors[worst], "See its chart") if worst in anchors else text)
    return said


def _unserved(result: RunResult) -> list[str]:
    if (unserved_m3 := result.figures.unserved_m3) < UNSERVED_DUST_M3:
        return []
    return [f"{shown('unserved_m3', unserved_m3)} m³ was not served."]


def _unprotected_consumers(result: RunResult) -> list[str]:
    """Consumers outside the band where it is no limit, whom a verdict of "kept" would hide."""
    if (chlorine := result.record.consumers) is None:
        return []
    protected = set(result.scenario.plant.system.protected_nodes)
    outside = zip(chlorine.nodes, chlorine.outside_s.tolist(), strict=True)
    if not (numbers := [n for n, (node, s) in enumerate(outside) if s and node not in protected]):
        return []
    lowest, highest = chlorine.lowest_mg_l[numbers].min(), chlorine.highest_mg_l[numbers].max()
    return [
        f"Chlorine left the band at {len(numbers):,} of {counted(len(chlorine.nodes), 'consumer')} "
        f"where it is no limit, ranging from {lowest:.3f} to {highest:.3f} mg/L. "
        'To make it one, set chlorine.protect = "consumers".'
    ]


def _unprotected_analysers(result: RunResult) -> list[str]:
    """Analysers outside the band where it is no limit, other than those at consumers."""
    system, columns = result.scenario.system, result.scenario.system.chlorine_columns
    told = {*result.scenario.plant.system.protected_nodes, *system.network.consumers}
    shares = share_outside(system, result.record.after_warm_up, columns).sum(axis=0)
    outside = [system.limits[c].id for c, share in zip(columns, shares, strict=True) if share]
    if not (nodes := [node for node in outside if node not in told]):
        return []
    return [f"Chlorine left the band at {listed('analyser', nodes)}, where it is no limit."]


def _saving(result: RunResult) -> list[str]:
    if not has_baseline(result):
        return []
    if result.caveats:
        what = "costs" if result.figures.bill_saving is None else "savings"
        return [f"The {what} are no fair comparison with the network's own controls:"]
    if (saving := result.figures.bill_saving) is None:
        return []
    size = shown("bill_saving", abs(saving))
    than = f"{size} {'lower' if saving > 0 else 'higher'} than"
    return [
        f"The bill is {'the same as' if size == shown('bill_saving', 0) else than} on the "
        "network's own controls, allowing for the water left in the tanks."
    ]


def _setbacks(result: RunResult) -> list[str]:
    """What the controller could not do, even if no harm came of it."""
    figures, said = result.figures, []
    if figures.plans_infeasible:
        scored = sum(plan.time_s >= result.record.warm_up_s for plan in result.trace.plans)
        said.append(
            f"{figures.plans_infeasible} of {counted(scored, 'plan')} could not keep every limit."
        )
    if never := never_planned(result):
        said.append(never)
    elif figures.plans_failed:
        said.append(f"{counted(figures.plans_failed, 'attempt')} to plan failed. log.csv says why.")
    return said


def _uncommanded(result: RunResult) -> list[str]:
    """When and where the own controls did the work that the figures credit to a controller."""
    system, commanded = result.scenario.system, result.record.ever_commanded
    if result.controller == "rules" or not system.actuators or never_planned(result):
        return []
    left = [_LEFT_TO_PLANT] * any(entry.kind == "handover" for entry in result.trace.log)
    left += [e.message for e in result.trace.log if e.kind == "authority"][:1]
    if not commanded:
        who = "The controller never gave" if result.controller else "No client gave"
        why = [entry.message for entry in result.trace.log if entry.kind == "triggers"]
        return [
            f"{who} a command that took effect, so the plant ran on its own controls.",
            *why,
            *left,
        ]
    said, idle = left, [a for n, a in enumerate(system.actuators) if n not in commanded]
    if (hours := result.figures.own_controls_hours or 0) >= _NOTABLE_LOCAL_H:
        said.append(
            f"The plant ran on its own controls for {shown('own_controls_hours', hours)} h."
        )
    kinds = dict.fromkeys(actuator.kind for actuator in idle)
    if names := [listed(_ACTUATORS[k], [a.id for a in idle if a.kind == k]) for k in kinds]:
        said.append(f"Never commanded, and so on the own controls throughout: {'; '.join(names)}.")
    return said


def _interventions(result: RunResult) -> list[str]:
    kinds = {entry.kind for entry in result.record.log}
    said = ["An operator took manual control for part of the run."] * ("manual" in kinds)
    if "inject" in kinds:
        unmatched = ", so there is no baseline to compare with" if result.controller else ""
        said.append(f"An operator injected events{unmatched}.")
    return said
