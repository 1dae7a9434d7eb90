"""How each dose reaches each analyser and protected node."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from twin.arrays import Floats, Ints
from twin.transport.flows import Flows
from twin.transport.routing import Routing

_FELT = 1e-3
# Of all that the links carry.
_FLOWS_HOLD_WITHIN = 0.15
_LITRES_PER_M3 = 1e3


@dataclass(frozen=True)
class DoseResponse:
    """What 1 mg/L more of each dose does: with what delay, and how much of it is left."""

    flows: Flows
    """Those that it was found for."""
    edges_s: Ints
    """Of the dose slots. The last one's dose goes on to the last of the times."""
    times_s: Ints
    gains: Any
    """Sparse [time × (analyser, then protected node), booster × slot], in mg/L for each mg/L."""
    used_kg: Floats
    """[booster, slot], for each mg/L."""
    floors_mg_l: Floats
    """[booster, slot]: any dose below this acts like it."""
    on_target_mg_l: Floats
    """[booster, slot]: the dose at which the water leaves the booster on target."""

    def holds_for(self, flows: Flows) -> bool:
        """Whether these flows, on the last of the same steps, are near enough to its own."""
        steps = len(flows.moved_m3) - 1
        ours = self.flows.moved_m3[len(self.flows.moved_m3) - steps :]
        return bool(
            np.abs(flows.moved_m3[1:] - ours).sum() <= _FLOWS_HOLD_WITHIN * np.abs(ours).sum()
        )


def measure_response(
    routing: Routing, flows: Flows, edges_s: Ints, times_s: Ints, gains: Floats
) -> DoseResponse:
    """The response of a dosed routing, at some of its edges. `gains` are the boosters' own."""
    count, starts_s = len(edges_s) - 1, routing.edges_s[:-1]
    slots = edges_s[1:-1].searchsorted(starts_s, "right")
    at = routing.edges_s.searchsorted(times_s)
    felt = routing.response(slots, count, at, routing.layout.watched, _FELT)
    used_kg, floors_mg_l = np.zeros((count, len(gains))), np.full((count, len(gains)), np.inf)
    np.add.at(used_kg, slots, routing.through_boosters_m3 * (starts_s < edges_s[-1])[:, None])
    np.minimum.at(floors_mg_l, slots, routing.floors_mg_l)
    floors_mg_l[np.isinf(floors_mg_l)] = 0.0
    layout, on_target_mg_l = routing.layout, np.full(used_kg.shape, np.inf)
    short_mg_l = layout.system.chlorine_target_mg_l - routing.undosed_mg_l * ~layout.is_setpoint
    np.minimum.at(on_target_mg_l, slots, short_mg_l)
    on_target_mg_l[np.isinf(on_target_mg_l)] = 0.0
    per_gain = np.divide(1, gains, out=np.zeros(len(gains)), where=gains > 0)
    return DoseResponse(
        flows,
        edges_s,
        times_s,
        felt @ sparse.diags_array(gains.repeat(count)),
        (used_kg * gains).T / _LITRES_PER_M3,
        (floors_mg_l * per_gain).T,
        (on_target_mg_l * per_gain).T,
    )
