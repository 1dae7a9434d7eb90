"""Why a saving over the baseline may be no fair comparison."""

from plant.record import Record
from scenarios.scoring.bill import Account, bill
from scenarios.scoring.breaches import UNSERVED_DUST_M3
from scenarios.scoring.figures import Figures
from twin.clock import DAY_S, HOUR_S
from twin.defaults import emptied_tanks
from twin.epanet.timers import TimersEnd, timers_ends
from twin.errors import listed
from twin.network.model import Network
from twin.system import System

# Beyond this share of the baseline's supply, the price put on stored water moves a saving much.
_STORAGE_SHARE = 0.1


def baseline_caveats(plant_system: System, baseline: Record, figures: Figures) -> list[str]:
    """What makes a baseline a poor measure for any run: its length, failings and timers."""
    scored = baseline.after_warm_up
    caveats = short_caveats(int(scored.times_s[-1] - scored.times_s[0]))
    failings = []
    if figures.unserved_m3 >= UNSERVED_DUST_M3:
        failings.append(f"leaves {figures.unserved_m3:,.1f} m³ unserved")
    if tanks := emptied_tanks(plant_system, scored.values):
        failings.append(f"empties {listed('tank', tanks)}")
    if failings:
        caveats.append(
            f"The baseline fails: it {' and '.join(failings)}, so its cost is not that of "
            "supplying the network."
        )
    return caveats + timers_run_out(plant_system, int(baseline.times_s[-1]))


def short_caveats(length_s: int) -> list[str]:
    """A sentence if the figures cover less than a day."""
    return [
        f"The figures cover {length_s / HOUR_S:.3g} h, less than a day, and so only a part of the "
        "tariff and the demand."
    ] * (length_s < DAY_S)


def timers_run_out(system: System, end_s: int) -> list[str]:
    """A sentence if the own controls' timers end before the run does; else nothing."""
    if not (ended := _timers_ended(system.network, end_s)):
        return []
    void = " No saving is given against it." * loses_a_drive(system, end_s)
    return [
        f"The own controls' timers for {listed('link', list(ended))} run out after "
        f"{min(ended.values()).at_s / HOUR_S:g} h, and the baseline goes on without them.{void} "
        "Write them with CLOCKTIME, which repeats daily, or shorten the run."
    ]


def loses_a_drive(system: System, end_s: int) -> bool:
    """Whether a pump's or valve's timetable runs out, and only a controller goes on to switch it.

    Such a baseline shows nobody's way of running the network, so nothing is saved against it.
    """
    ended = _timers_ended(system.network, end_s)
    return any(drive.id in ended and ended[drive.id].strands_it for drive in system.drives)


def _timers_ended(network: Network, end_s: int) -> dict[str, TimersEnd]:
    return {link: end for link, end in timers_ends(network).items() if end.at_s < end_s}


def run_caveats(figures: Figures, baseline: Figures) -> list[str]:
    """What sets a run apart from its baseline, other than its cost."""
    caveats = []
    if serves_less(figures, baseline):
        caveats.append(
            f"The run leaves {figures.unserved_m3:,.1f} m³ unserved, against the baseline's "
            f"{baseline.unserved_m3:,.1f} m³. Water that is not delivered is no saving."
        )
    ours, theirs = figures.account, baseline.account
    if ours and theirs:
        caveats += storage_caveats(ours, theirs)
        is_paid = theirs.operating_cost < theirs.demand_charge_cost
        if is_paid and ours.storage_change_m3 != theirs.storage_change_m3:
            caveats.append(
                "The baseline is paid for its pumping, so stored water has a negative price, and "
                "draining the tanks lowers the bill. Compare the operating costs too."
            )
    return caveats


def storage_caveats(ours: Account, baseline: Account) -> list[str]:
    """A sentence if the tanks of a run or a plan gain much more or less than the baseline's."""
    more_m3 = ours.storage_change_m3 - baseline.storage_change_m3
    if abs(more_m3) <= max(_STORAGE_SHARE * baseline.supplied_m3, UNSERVED_DUST_M3):
        return []
    gap = (
        f"Storage differs much: the tanks gain {abs(more_m3):,.0f} m³ "
        f"{'more' if more_m3 > 0 else 'less'} than on the own controls, which take"
    )
    if bill(ours, baseline) is None:
        return [f"{gap} next to no water to price that by. There is no bill."]
    return [
        f"{gap} {baseline.supplied_m3:,.0f} m³ from the sources. "
        "The savings hang on the price put on that water."
    ]


def serves_less(figures: Figures, baseline: Figures) -> bool:
    """Whether a run leaves more water unserved than its baseline."""
    return figures.unserved_m3 - baseline.unserved_m3 >= UNSERVED_DUST_M3
