"""How figures are named and rounded for people, in the terminal and in reports alike."""

import math

_FORMS = {
    "bill_saving": ("Bill saving", "{:.1%}"),
    "bill": ("Bill", "{:,.2f}"),
    "operating_cost": ("Operating cost", "{:,.2f}"),
    "demand_charge_cost": ("Demand charge", "{:,.2f}"),
    "storage_change_m3": ("Storage change (m³)", "{:,.1f}"),
    "supplied_m3": ("Water supplied (m³)", "{:,.1f}"),
    "energy_cost": ("Energy cost", "{:,.2f}"),
    "storage_adjusted_cost": ("Storage-adjusted cost", "{:,.2f}"),
    "saving": ("Saving on energy", "{:.1%}"),
    "energy_kwh": ("Energy (kWh)", "{:,.1f}"),
    "unserved_m3": ("Unserved water (m³)", "{:,.1f}"),
    "level_violation_hours": ("Level violation (h)", "{:.2f}"),
    "pressure_violation_hours": ("Pressure violation (h)", "{:.2f}"),
    "flow_violation_hours": ("Flow violation (h)", "{:.2f}"),
    "switching_violations": ("Switching violations", "{:,.0f}"),
    "pump_starts": ("Pump starts", "{:,.0f}"),
    "consumer_chlorine_in_band": ("Chlorine in band, consumers", "{:.1%}"),
    "consumers_out_of_band": ("Consumers out of band", "{:,.0f}"),
    "consumer_chlorine_min": ("Lowest at a consumer (mg/L)", "{:.3f}"),
    "consumer_chlorine_max": ("Highest at a consumer (mg/L)", "{:.3f}"),
    "chlorine_in_band": ("Chlorine in band, analysers", "{:.1%}"),
    "chlorine_mae": ("Chlorine error (mg/L)", "{:.4f}"),
    "chlorine_min": ("Lowest at an analyser (mg/L)", "{:.3f}"),
    "chlorine_max": ("Highest at an analyser (mg/L)", "{:.3f}"),
    "own_controls_hours": ("On own controls (h)", "{:.1f}"),
    "local_mode_hours": ("In local mode (h)", "{:.1f}"),
    "plan_seconds_max": ("Slowest plan (s)", "{:.2f}"),
    "plans_infeasible": ("Infeasible plans", "{:,.0f}"),
    "plans_failed": ("Failed solves", "{:,.0f}"),
    "objective": ("Objective", "{:.4f}"),
    "evaluations": ("Evaluations", "{:,.0f}"),
    "seconds": ("Search time (s)", "{:.1f}"),
}
LABELLED = tuple(_FORMS)
MONEY = ("bill", "operating_cost", "demand_charge_cost", "energy_cost", "storage_adjusted_cost")
_FLAWLESS = {
    **dict.fromkeys(("chlorine_in_band", "consumer_chlorine_in_band"), 1),
    **dict.fromkeys((name for name in _FORMS if name.endswith("violation_hours")), 0),
}


def label(figure: str) -> str:
    """A figure's name for people, with its unit. It also takes `baseline.energy_cost`."""
    table, _, name = figure.rpartition(".")
    return f"{_FORMS[name][0]}, {table}" if table else _FORMS[name][0]


def shown(figure: str, value: float | None) -> str:
    """A figure's value, rounded for people. A dash for none, and never a negative zero.

    A small violation gets the digits that keep it from showing as 0 h, or as 100 % in band.
    """
    if value is None or not math.isfinite(value):
        return "–"
    name = figure.rpartition(".")[2]
    form = _FORMS[name][1]
    if name in _FLAWLESS:
        finer = (f"{{:.{digits}{form[-2]}}}" for digits in range(int(form[-3]), 7))
        form = next((f for f in finer if f.format(value) != f.format(_FLAWLESS[name])), form)
    text = form.format(value)
    return text if text.strip("-0.%") else text.lstrip("-")
