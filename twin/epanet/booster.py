"""A booster in an open project, and how it shares its node with the file's source. All in mg/L."""

from collections.abc import Callable

from twin.actuators import Actuator
from twin.clock import MINUTE_S
from twin.epanet.codes import NodeType, SourceType
from twin.epanet.node_source import NEARLY_NOTHING_MG_L, NodeSource, Source, SourceEffect
from twin.system import System

_TYPES = {"setpoint": SourceType.SETPOINT, "flow-paced": SourceType.FLOWPACED}
# A dose that is worked out from the flows would else differ in its last digits at every step.
_DOSE_DIGITS = 4


class Booster:
    """One booster's dose, raw water and count of mass.

    EPANET has one source a node. The file's source there is what the booster doses on the own
    controls, and a command replaces it. Only a reservoir's or well's own concentration can be raw
    water instead: a flow-paced booster adds to that, where a setpoint booster is its works.
    """

    def __init__(
        self,
        system: System,
        actuator: Actuator,
        slot: NodeSource,
        in_file: Source | None,
        initial_mg_l: float,
    ) -> None:
        """`in_file` is None where the file has no source that can act."""
        self._slot, self._clock, self._in_file = slot, system.network.clock, in_file
        self.type = _TYPES[system.settings.boosters[actuator.id].type]
        self._at_reservoir = slot.kind == NodeType.RESERVOIR
        self.own, self.raw_mg_l = self._shared_out(actuator.low, initial_mg_l)
        """What it doses on the own controls, and the raw water's chlorine in each period."""
        self._dose_mg_l: float | None = None
        """None on the own controls."""
        self._given_raw_mg_l: float | None = None
        self._gain = 1.0
        self._raw_share = self._counted_mg = self._raw_mg = 0.0
        self._last_step = 0, 0.0, 0.0
        """When it began, the flow in L/s that left, and the mass added until then."""
        self._is_as_in_file = False
        self._initial_mg_l = self._kept_mg_l = initial_mg_l
        """What a reservoir goes on delivering, as in EPANET, while the file's source is 0."""
        at_well = slot.kind == NodeType.JUNCTION and slot.node in system.network.sources.values()
        hangs_on_flows = self.own.type != self.type or at_well
        hangs_on_flows |= any(self.raw_mg_l) and not self._at_reservoir
        self.varies = hangs_on_flows or len({*self.own.strengths}) + len({*self.raw_mg_l}) > 2
        """Whether its source hangs on the flows or the time, so that only `follow` sets it."""
        # Now, as EPANET never clears the mass counter of a source that is made during a run.
        slot.write(Source(self.type, 0.0))

    def restart(self) -> None:
        """Zero the count of mass dosed, for a run about to start."""
        if self._dose_mg_l is None:
            self._is_as_in_file = self._gain == 1 and self._given_raw_mg_l is None
            self._write()
        self._counted_mg = self._raw_mg = 0.0
        self._last_step, self._kept_mg_l = (0, 0.0, 0.0), self._initial_mg_l

    def take_over(self) -> None:
        """Replace the file's source with the booster, at no dose."""
        self._is_as_in_file = False
        self.dose(0.0)

    def dose(self, dose_mg_l: float) -> None:
        """Set the dose, once the booster has been taken over."""
        self._dose_mg_l = dose_mg_l
        self._write()

    def doser(self) -> Callable[[float], object]:
        """For hot loops with no `set_raw_water`: `dose`, or EPANET's bare call if that will do."""
        set_strength, unit_mg_l = self._slot.set_strength, self._slot.unit_mg_l
        if self.varies or any(self.raw_mg_l):
            return self.dose
        if self._at_reservoir or unit_mg_l != 1:
            return lambda dose_mg_l: set_strength(max(dose_mg_l, NEARLY_NOTHING_MG_L) / unit_mg_l)
        return set_strength

    def hand_back(self, gain: float) -> None:
        """Return to the own controls, and deliver `gain` of their dose."""
        self._dose_mg_l, self._gain = None, gain
        self._is_as_in_file &= gain == 1
        self._write()

    def set_raw_water(self, concentration_mg_l: float | None) -> None:
        """Change what the reservoir or well supplies; None goes back to the file's."""
        self._given_raw_mg_l, self._is_as_in_file = concentration_mg_l, False
        self._write()

    def follow(self, time_s: int) -> None:
        """Set the source for the hydraulic step that begins now, and has been solved."""
        flows_l_s = self._slot.flows_l_s()
        self._last_step = time_s, flows_l_s[0], self._slot.added_mg()
        if self._at_reservoir and flows_l_s[0]:
            own_mg_l, raw_mg_l = self._from_file(time_s, flows_l_s[0])
            self._kept_mg_l = raw_mg_l if any(self.raw_mg_l) else own_mg_l
        self._set(*self._source(time_s, *flows_l_s))

    def own_dose_mg_l(self, time_s: int) -> float:
        """What it doses on the own controls, as the command that would do the same."""
        if self.own.type == self.type:
            return self._from_file(time_s, 0.0)[0]
        leaving_l_s, well_l_s = self._slot.flows_l_s()
        strength = self._from_file(time_s, leaving_l_s)[0]
        is_setpoint = self.type == SourceType.SETPOINT
        if not leaving_l_s:
            return strength * (is_setpoint and self.own.type != SourceType.MASS)
        arriving_mg_l = self._arriving_mg_l(time_s)
        added_mg_l = {
            SourceType.MASS: strength,
            SourceType.CONCEN: strength * well_l_s / leaving_l_s,
            SourceType.SETPOINT: max(strength - arriving_mg_l, 0.0),
            SourceType.FLOWPACED: strength,
        }[self.own.type]
        return round(added_mg_l + arriving_mg_l * (is_setpoint and added_mg_l > 0), _DOSE_DIGITS)

    def dosed_mg(self) -> float:
        """The chlorine that it has added since the start, without the raw water's."""
        self._count_mass()
        return self._counted_mg - self._raw_mg

    def _shared_out(
        self, low_mg_l: float, initial_mg_l: float
    ) -> tuple[SourceEffect, tuple[float, ...]]:
        """The node's chlorine in the file, as the booster's own dose and as raw water."""
        least, is_paced = SourceEffect(self.type, (low_mg_l,)), self.type == SourceType.FLOWPACED
        if self._in_file is None:
            held_mg_l = initial_mg_l * self._at_reservoir
            works = SourceEffect(self.type, (max(held_mg_l, low_mg_l),))
            return (least, (held_mg_l,)) if is_paced else (works, (0.0,))
        effect = self._slot.effect(self._in_file, initial_mg_l)
        if self._at_reservoir and effect.type == SourceType.CONCEN:
            effect = effect._replace(type=self.type)
        if (
            is_paced
            and self._in_file.type == SourceType.CONCEN
            and self._slot.kind != NodeType.TANK
        ):
            return least, effect.strengths
        return effect, (0.0,)

    def _write(self) -> None:
        if not self.varies:
            self._set(*self._source(0, 1.0, 0.0))

    def _source(self, time_s: int, leaving_l_s: float, well_l_s: float) -> tuple[Source, float]:
        """The node's source at this time and these flows, and raw water's share of its mass."""
        own_mg_l, raw_mg_l = self._from_file(time_s, leaving_l_s)
        raw_mg_l = raw_mg_l if self._given_raw_mg_l is None else self._given_raw_mg_l
        kind, strength = self.type, self._dose_mg_l
        if strength is None:
            kind = SourceType.FLOWPACED if self.own.type == SourceType.MASS else self.own.type
            strength = own_mg_l * self._gain
        if not self._at_reservoir:
            raw_mg_l *= well_l_s / leaving_l_s if leaving_l_s else 0.0
            if not raw_mg_l:
                return Source(kind, strength), 0.0
        elif self._is_as_in_file and self._in_file and self._in_file.type == SourceType.SETPOINT:
            # It swings from one quality step to the next, which no concentration can copy.
            return self._in_file, 0.0
        is_paced = self.type == SourceType.FLOWPACED
        total_mg_l = strength + raw_mg_l if is_paced else max(strength, raw_mg_l)
        total_mg_l = max(total_mg_l, NEARLY_NOTHING_MG_L)
        # EPANET's boosters misbehave at a reservoir, so set what leaves it directly.
        kind = SourceType.CONCEN if self._at_reservoir else self.type
        return Source(kind, total_mg_l), raw_mg_l / total_mg_l

    def _from_file(self, time_s: int, leaving_l_s: float) -> tuple[float, float]:
        """Its own dose and the raw water's chlorine. A mass is spread over the outflow."""
        period = (time_s + self._clock.pattern_start_s) // self._clock.pattern_step_s
        own_mg_l, raw_mg_l = (v[period % len(v)] for v in (self.own.strengths, self.raw_mg_l))
        if self.own.type == SourceType.MASS:
            own_mg_l = own_mg_l / MINUTE_S / leaving_l_s if leaving_l_s else 0.0
        if not (self._at_reservoir and self._in_file):
            return own_mg_l, raw_mg_l
        if any(self.raw_mg_l):
            return own_mg_l, raw_mg_l or self._kept_mg_l
        return own_mg_l or self._kept_mg_l, raw_mg_l

    def _set(self, source: Source, raw_share: float) -> None:
        if raw_share != self._raw_share:
            self._count_mass()
            self._raw_share = raw_share
        self._slot.write(source)

    def _count_mass(self) -> None:
        added_mg = self._slot.added_mg()
        self._raw_mg += (added_mg - self._counted_mg) * self._raw_share
        self._counted_mg = added_mg

    def _arriving_mg_l(self, time_s: int) -> float:
        """The chlorine in the water that comes to the booster."""
        if self._slot.kind != NodeType.JUNCTION:
            return 0.0 if self._at_reservoir else self._slot.chlorine_mg_l()
        began_s, leaving_l_s, before_mg = self._last_step
        litres = leaving_l_s * (time_s - began_s)
        added_mg_l = (self._slot.added_mg() - before_mg) / litres if litres else 0.0
        return max(self._slot.chlorine_mg_l() - added_mg_l, 0.0)
