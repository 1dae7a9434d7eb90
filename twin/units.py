"""The units of a network file, and the factors that turn them into SI."""

from dataclasses import dataclass

FOOT_M = 0.3048
_PSI_PER_FOOT = 0.4333

# In EPANET's order and with its own rounded factors, so that volumes balance as they do inside it.
_FLOW_PER_CFS = {
    "cfs": 1.0,
    "gpm": 448.831,
    "mgd": 0.64632,
    "Imgd": 0.5382,
    "acre-ft/d": 1.9837,
    "L/s": 28.317,
    "L/min": 1699.0,
    "ML/d": 2.4466,
    "m³/h": 101.94,
    "m³/d": 2446.6,
    "m³/s": 0.028317,
}
_FIRST_METRIC = 5


@dataclass(frozen=True)
class Unit:
    label: str
    si: float
    """Multiply a value in this unit by `si` to get m, m³/s, m of head or mg/L."""


MG_L = Unit("mg/L", 1.0)
UNITLESS = Unit("", 1.0)


@dataclass(frozen=True)
class Units:
    flow: Unit
    length: Unit
    pressure: Unit
    psi_m: float

    @classmethod
    def from_codes(cls, flow_code: int, pressure_code: int, specific_gravity: float) -> "Units":
        label, per_cfs = list(_FLOW_PER_CFS.items())[flow_code]
        feet, metres = Unit("ft", FOOT_M), Unit("m", 1.0)
        psi_m = FOOT_M / (_PSI_PER_FOOT * specific_gravity)
        pressures = (
            Unit("psi", psi_m),
            Unit("kPa", psi_m / 6.895),
            metres,
            Unit("bar", psi_m / 0.068948),
            feet,
        )
        return cls(
            flow=Unit(label, FOOT_M**3 / per_cfs),
            length=metres if flow_code >= _FIRST_METRIC else feet,
            pressure=pressures[pressure_code],
            psi_m=psi_m,
        )
