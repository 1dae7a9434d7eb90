import pytest
from support.hand_networks import pumped

from twin.epanet.level_controls import LevelControls, Trigger, read_level_controls
from twin.epanet.own_controls import CLOSED, OPEN
from twin.network.model import parse_network


def of_pump(**sections):
    network = parse_network(pumped(**sections), "pumped")
    return read_level_controls(network).get(network.links["P"])


@pytest.mark.parametrize(
    ("condition", "level_m"),
    [
        ("TANK T LEVEL BELOW 3.25", 3.25),
        ("NODE T HEAD <= 29.25", 3.25),
        ("TANK T PRESSURE < 3.25", 3.25),
        ("TANK T LEVEL < 2\nOR TANK T GRADE < 29", 3),
        ("TANK T LEVEL < 2\nAND TANK T GRADE < 29", 2),
    ],
)
def test_a_plain_rule_is_a_trigger_and_its_else_the_opposite(condition, level_m):
    rule = f"RULE a\nIF {condition}\nTHEN PUMP P SETTING IS 0.85\nELSE PUMP P STATUS IS CLOSED"
    triggers = Trigger(0, True, level_m, 0.85), Trigger(0, False, level_m, CLOSED)
    assert of_pump(rules=rule) == LevelControls(triggers, ())


def test_levels_in_feet_become_metres():
    rule = "RULE a\nIF TANK T HEAD > 31\nTHEN PUMP P STATUS IS CLOSED"
    found = of_pump(options="Units GPM", controls="LINK P OPEN IF NODE T BELOW 2", rules=rule)
    assert [trigger.level_m for trigger in found.triggers] == [1.524, 0.6096]


def test_the_rule_that_wins_comes_last_and_a_disabled_one_not_at_all():
    rule = "RULE {0}\nIF TANK T LEVEL < {0}\nTHEN PUMP P STATUS IS OPEN\n{1}\n"
    ends = {1: "PRIORITY 5", 2: "", 3: "", 4: "DISABLED"}
    rules = "".join(rule.format(*pair) for pair in ends.items())
    found = of_pump(rules=rules, controls="LINK P OPEN AT TIME 2 DISABLED")
    assert found == LevelControls(tuple(Trigger(0, True, m, OPEN) for m in (3, 2, 1)), ())


@pytest.mark.parametrize(
    "condition",
    ["TANK T LEVEL = 3", "JUNCTION J2 HEAD < 29", "TANK T LEVEL < 3\nAND TANK T LEVEL > 1"],
)
def test_any_other_rule_is_complex(condition):
    rule = f"RULE a\nIF {condition}\nTHEN PUMP P STATUS IS OPEN"
    assert of_pump(rules=rule).others == ("the complex rule a",)
