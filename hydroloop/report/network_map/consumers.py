"""Each consumer's chlorine over a run, as `assets/map.js` marks it."""

from typing import Any

from plant.record import NodeChlorine
from twin.clock import HOUR_S
from twin.system import System


def consumer_marks(system: System, chlorine: NodeChlorine | None) -> dict[str, Any] | None:
    """The range of the consumers' lowest chlorine, and a mark for each; None with no chlorine.

    A mark is the id, the lowest chlorine, a state (`in`, `below` or `above` the band) and a tip.
    """
    if chlorine is None:
        return None
    low, high = system.settings.chlorine.band or (0.0, 0.0)
    marks = []
    for node, lowest, highest, outside_s in zip(
        chlorine.nodes,
        chlorine.lowest_mg_l.tolist(),
        chlorine.highest_mg_l.tolist(),
        chlorine.outside_s.tolist(),
        strict=True,
    ):
        state, tip = "in", f"{lowest:.3f} to {highest:.3f} mg/L"
        if outside_s:
            state = "below" if low - lowest >= highest - high else "above"
            tip += f", outside the band for {outside_s / HOUR_S:.3g} h"
        marks.append([node, round(lowest, 4), state, tip])
    inside = [lowest for _, lowest, state, _ in marks if state == "in"]
    return {"range": [min(inside), max(inside)] if inside else None, "marks": marks}
