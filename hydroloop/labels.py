"""How figures are named and rounded for people, in the terminal and in reports alike."""

import math

_FORMS = {
    "bill_saving": ("Bill saving", "{:.1%}"),
    "bill": ("Bill", "{:,.2f}"),
    "operating_cost": ("Operating cost", "{:,.2f}"),
    "storage_change_m3": ("Storage change (m³)", "{:+,.1f}"),
    "energy_cost": ("Energy cost", "{:,.2f}"),
    "storage_adjusted_cost": ("Storage-adjusted energy cost", "{:,.2f}"),
    "saving": ("Energy cost saving", "{:.1%}"),
    "energy_kwh": ("Energy (kWh)", "{:,.1f}"),
    "chlorine_mae": ("Chlorine error (mg/L)", "{:.4f}"),
    "chlorine_in_band": ("Chlorine in band", "{:.1%}"),
    "chlorine_min": ("Lowest chlorine (mg/L)", "{:.3f}"),
    "chlorine_max": ("Highest chlorine (mg/L)", "{:.3f}"),
    "level_violation_hours": ("Level violation (h)", "{:.2f}"),
    "pressure_violation_hours": ("Pressure violation (h)", "{:.2f}"),
    "flow_violation_hours": ("Flow violation (h)", "{:.2f}"),
    "unserved_m3": ("Unserved water (m³)", "{:,.1f}"),
    "pump_starts": ("Pump starts", "{:,.0f}"),
    "local_mode_hours": ("On own controls (h)", "{:.1f}"),
    "plan_seconds_max": ("Slowest plan (s)", "{:.2f}"),
    "plans_infeasible": ("Infeasible plans", "{:,.0f}"),
    "plans_failed": ("Failed solves", "{:,.0f}"),
    "objective": ("Objective", "{:.4f}"),
    "evaluations": ("Evaluations", "{:,.0f}"),
    "seconds": ("Search time (s)", "{:.1f}"),
}
LABELLED = tuple(_FORMS)


def label(figure: str) -> str:
    """A figure's name for people, with its unit. It also takes `baseline.energy_cost`."""
    table, _, name = figure.rpartition(".")
    return f"{_FORMS[name][0]}, {table}" if table else _FORMS[name][0]


def shown(figure: str, value: float | None) -> str:
    """A figure's value, rounded for people. A dash for none, and never a negative zero."""
    if value is None or not math.isfinite(value):
        return "–"
    text = _FORMS[figure.rpartition(".")[2]][1].format(value)
    return text if text.strip("+-0.%") else text.lstrip("+-")
