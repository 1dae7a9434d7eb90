"""Chlorine at the consumers, and where the band is a limit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support.hand_networks import HOUR, gravity, judged, run, scenario

from hydroloop.cli.junit import to_junit
from hydroloop.report.run_verdict import banner
from hydroloop.result_files import save_run
from scenarios.run.closed_loop import run_scenario
from scenarios.run.plan import plan_scenario
from scenarios.scenario import load_scenario

# Water takes an hour to J1, and two more to J2. At 1 an hour, e⁻¹ and e⁻³ of its chlorine are left.
DECAYING = gravity(junctions="J1 0 5\nJ2 0 5")
CHLORINE = {"monitored": ["J1"], "band": [0.2, 1.5], "bulk_decay": 24}
STEADY = {"chlorine": CHLORINE, "warm_up": "4h", "duration": "6h", "plant.step": "1min"}


def idle(keys):
    return judged(DECAYING, STEADY | keys, lambda *_: None)


def test_an_analyser_in_band_does_not_hide_a_consumer_below_it():
    result = idle({})
    figures, verdict = result.figures, banner(result)
    assert (figures.chlorine_in_band, figures.consumer_chlorine_in_band) == (1, 0.5)
    assert figures.consumers_out_of_band == 1
    extremes = figures.consumer_chlorine_min, figures.consumer_chlorine_max
    assert extremes == approx((np.exp(-3), np.exp(-1)), rel=0.04)
    assert result.limits_kept and verdict.tone == "warn"
    assert "left the band at 1 of 2 consumers" in verdict.details[0]


@pytest.mark.parametrize("protect", ["consumers", "Consumers", ["J2"], ["J1", "J2", "J2"]])
def test_a_protected_node_breaks_a_limit(protect):
    (breach,) = idle({"chlorine.protect": protect}).breaches
    assert (breach.limit, breach.element, breach.hours, breach.unit) == (
        "chlorine",
        "J2",
        2,
        "mg/L",
    )
    assert breach.amount == approx(0.2 - np.exp(-3), abs=0.003)
    assert breach.time_s >= 4 * HOUR


def test_the_band_is_no_limit_at_an_analyser_that_is_not_protected():
    result = idle({"chlorine.monitored": ["J2"], "chlorine.protect": ["J1"]})
    assert (result.figures.chlorine_in_band, result.breaches) == (0, [])


def test_an_analyser_outside_the_band_is_told_of_even_where_that_is_no_limit():
    keys = {
        "chlorine.monitored": ["R"],
        "chlorine.band": [0.01, 0.9],
        "chlorine.protect": "consumers",
    }
    result = idle(keys)
    assert result.limits_kept and "left the band at analyser R" in to_junit([result])


def test_a_band_that_applies_nowhere_gets_a_notice():
    assert "applies at no node" in scenario(gravity(), {"chlorine.band": [0.2, 0.9]}).notices[-1]


def test_replans_are_judged_at_the_protected_nodes():
    keys = {
        "boosters.R.dose": [0, 1],
        "chlorine.initial": 1,
        "control.effort": 0.05,
        "duration": "2h",
    }
    for protect, infeasible in (("monitored", 0), ("consumers", 1)):
        chosen = {"chlorine": CHLORINE | {"protect": protect, "target": 0.3}} | keys
        result = run_scenario(scenario(DECAYING, chosen), "two-layer", "direct")
        assert result.figures.plans_infeasible == infeasible
        assert any("chlorine at J2 is" in entry.message for entry in result.log) == infeasible


def test_too_much_chlorine_is_a_breach_too():
    keys = {"chlorine.protect": "consumers", "chlorine.band": [0.01, 0.3]}
    (breach,) = idle(keys).breaches
    assert (breach.element, breach.amount) == ("J1", approx(np.exp(-1) - 0.3, abs=0.005))
    assert "rose to" in breach.message


def test_protected_nodes_need_no_analyser_and_add_no_tag():
    keys = {"chlorine": {"protect": "consumers", "bulk_decay": 24}, "control.effort": 0.05}
    result = run_scenario(scenario(DECAYING, STEADY | keys), "two-layer", "direct")
    assert [breach.element for breach in result.breaches] == ["J2"]
    assert result.figures.chlorine_in_band is None
    assert not any("Chlorine" in tag for tag in result.record.tags)


def test_each_consumer_has_a_row(tmp_path):
    save_run(idle({}), tmp_path)
    table = pd.read_csv(tmp_path / "consumers.csv", index_col="node")
    assert table["hours_outside"].to_dict() == {"J1": 0, "J2": 2}
    assert table["chlorine_min"].tolist() == approx([np.exp(-1), np.exp(-3)], rel=0.04)


@pytest.mark.parametrize(
    ("monitored", "protect", "broken"),
    [("J1", "monitored", []), ("J1", "consumers", ["chlorine at J2"]), ("J2", ["J1"], [])],
)
def test_a_plan_is_judged_at_the_protected_nodes(monitored, protect, broken):
    chlorine = CHLORINE | {"monitored": [monitored], "protect": protect, "initial": 1}
    plan = plan_scenario(scenario(DECAYING, chlorine=chlorine), evaluations=20, workers=1).plan
    assert [violation.limit for violation in plan.violations] == broken
    assert [violation.limit for violation in plan.baseline.violations] == broken


def test_with_no_band_there_are_extremes_but_no_share():
    figures = run(gravity(), {"boosters.J1.dose": [2, 2], "duration": "3h"}).figures
    assert (figures.consumer_chlorine_max, figures.consumer_chlorine_in_band) == (approx(2), None)


@pytest.mark.parametrize(
    ("protect", "words"),
    [
        ("consumer", 'must be "monitored", "consumers", or a list of nodes'),
        ([], 'must be "monitored"'),
        ([True], 'must be "monitored"'),
        (["w44"], "there is no node 'w44'. Did you mean 'w4'?"),
    ],
)
def test_a_wrong_protect_is_refused_with_its_cure(refusal, protect, words):
    assert f"chlorine.protect: {words}" in refusal("two-source", {"chlorine.protect": protect})


def test_a_towns_consumers_agree_with_an_analyser_at_each_and_take_no_room(network_file):
    path = network_file("CTOWN")
    chlorine = {"band": [0.4, 1], "initial": 0.5, "bulk_decay": 0.6, "protect": "consumers"}
    keys = {"chlorine": chlorine, "duration": "16h", "warm_up": "100min"}
    protected = run_scenario(load_scenario(path, keys), "rules", "direct")
    everywhere = {
        "chlorine.protect": "monitored",
        "chlorine.monitored": protected.record.consumers.nodes,
    }
    measured = run_scenario(load_scenario(path, keys | everywhere), "rules", "direct")

    assert len(protected.record.consumers.nodes) == 334
    assert 0 < protected.figures.consumers_out_of_band < 334
    assert protected.breaches == measured.breaches
    assert protected.figures.consumer_chlorine_in_band == approx(measured.figures.chlorine_in_band)
    cells = 334 * len(protected.record.times_s)
    assert len(pickle.dumps(protected.record.consumers)) < cells
