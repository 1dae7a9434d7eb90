"""The bill: an operating cost, with the water that the tanks gained or lost at one price."""

from typing import NamedTuple

import numpy as np

from twin.arrays import Floats
from twin.costs import OperatingCost

# Closed links leak a trickle in EPANET, which is no supply to price water by.
TRICKLE_SHARE = 1e-3


class Account(NamedTuple):
    """What a run or a plan cost, and the water that it took from the sources and stored."""

    operating_cost: float
    demand_charge_cost: float
    """The part of `operating_cost` that is the demand charge."""
    supplied_m3: float
    storage_change_m3: float


def account(cost: OperatingCost, storage_change_m3: float) -> Account:
    """The account of some steps, from their cost and what the tanks gained in them."""
    supplied_m3: Floats = np.diff(cost.edges_s) @ np.maximum(cost.supply_m3_s, 0)
    return Account(cost.total(), cost.demand_charge(), float(supplied_m3.sum()), storage_change_m3)


def bill(ours: Account, baseline: Account) -> float | None:
    """operating cost − storage change × the baseline's cost per m³, less its demand charge.

    None if the tanks changed and the baseline took next to no water to price that by.
    """
    if baseline.supplied_m3 <= TRICKLE_SHARE * abs(baseline.storage_change_m3):
        return None if ours.storage_change_m3 else ours.operating_cost
    price_per_m3 = (baseline.operating_cost - baseline.demand_charge_cost) / baseline.supplied_m3
    return ours.operating_cost - ours.storage_change_m3 * price_per_m3


def share_saved(cost: float | None, baseline_cost: float | None) -> float | None:
    """1 − cost ÷ the baseline's. A lower cost is a saving at negative prices too."""
    if cost is None or not baseline_cost:
        return None
    return (baseline_cost - cost) / abs(baseline_cost)
