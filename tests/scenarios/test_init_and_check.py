import json
import math
import re
import tomllib
from pathlib import Path

import jsonschema
import pytest
from support.hand_networks import DAY, STILL_TANK, Bare, gravity, pumped

from scenarios.authoring.describe import describe_scenario
from scenarios.authoring.template import template_text
from scenarios.examples import all_examples
from scenarios.loading.schema import scenario_schema
from scenarios.loading.source import BUNDLED
from scenarios.run.closed_loop import run_scenario
from scenarios.scenario import load_scenario
from scenarios.scoring.result_files import scenario_files
from twin.network.model import parse_network
from twin.network.travel_times import TravelTimes
from twin.settings import SystemSettings
from twin.system import System

# R feeds A, which feeds B and C. The pump from R2 to C is off on the file's own controls.
FORK = """[RESERVOIRS]\nR 50\nR2 20\n[JUNCTIONS]\nA 0 0\nB 0 10\nC 0 10
[PIPES]\nRA R A 1000 200 120\nAB A B 500 100 120\nAC A C 100 200 120
[PUMPS]\nP R2 C HEAD c\n[CURVES]\nc 15 40\n[STATUS]\nP Closed\n[OPTIONS]\nUnits LPS"""


def start(network):
    Path("s.toml").write_text(template_text(load_scenario(network), str(network)), "utf-8")
    return Path("s.toml").read_text(encoding="utf-8")


def test_init_writes_a_scenario_that_checks_and_is_never_overwritten_unasked(folder, cli):
    cli("init", "net.inp", "--out", "my cases/a.toml")
    Path("my cases/a.toml").write_text(Path("my cases/a.toml").read_text() + "# mine")
    assert "--force" in cli("init", "net.inp", "--out", "my cases/a.toml", expect=2).stderr
    assert Path("my cases/a.toml").read_text().endswith("# mine")
    shown = cli("check", "my cases/a.toml").stdout
    for fact in (
        "flow in L/s",
        "starts at 00:00",
        "0.25 from 08:00",
        "P1: 2 controls",
        "reaches w4",
    ):
        assert fact in " ".join(shown.split())


@pytest.mark.parametrize("network", ["net.inp", "wntr:Net1", "wntr:Net3"])
def test_the_files_own_controls_keep_the_limits_that_init_writes(folder, network):
    assert len(start(network).splitlines()) < 65
    result = run_scenario(load_scenario("s.toml"), "rules", "direct")
    assert result.limits_kept, result.breaches
    in_band = None if network == "wntr:Net3" else 1
    assert result.figures.chlorine_in_band == result.figures.consumer_chlorine_in_band == in_band
    assert (result.record.protected is None) == (in_band is None)


def test_init_allows_the_starts_of_the_busiest_24_hours(folder):
    # Six starts around midnight are three a day on average.
    switches = enumerate(["OPEN", "CLOSED"] * 6, 18)
    timers = "\n".join(f"LINK P {state} AT TIME {hour}" for hour, state in switches)
    Path("busy.inp").write_text(pumped(tanks=STILL_TANK, status="P Closed", controls=timers))
    assert tomllib.loads(start("busy.inp"))["pumps"]["P"] == {"max_starts": 6}


def test_the_suggestions_in_comments_work_when_taken_up(folder):
    text = re.sub(r"^# (\[|\S+ = )", r"\1", start("wntr:Net3"), flags=re.M)
    Path("s.toml").write_text(re.sub(r"^scheduled.*", "", text, flags=re.M))
    understood = describe_scenario(load_scenario("s.toml"))
    assert set(understood["boosters"]) >= {"Lake", "River"}
    assert understood["commanded"] == ["10", "335", "330"]
    assert not understood["notices"]


def test_a_link_that_shares_a_trigger_with_a_pump_is_named_and_offered(folder, cli):
    assert re.search(r"^# 330 = .*shares a trigger with pump 335$", start("wntr:Net3"), re.M)
    understood = describe_scenario(load_scenario("wntr:Net3"))
    assert understood["shared_triggers"] == {"330": ["335"]}
    assert understood["commanded"] == ["10", "335"]
    done = cli("check", "wntr:Net3")
    assert "Link 330 stays on the own controls" in done.stdout + done.stderr
    alone = load_scenario("wntr:Net3", {"pumps.335.scheduled": False})
    assert describe_scenario(alone)["shared_triggers"] == {}


def test_init_warns_of_a_guessed_code_page(folder, cli):
    Path("ru.inp").write_text(Path("net.inp").read_text().replace("w3", "Башня"), "cp1251")
    assert "read as cp1252" in cli("init", "ru.inp").stderr
    assert "cp1252" not in cli("init", "ru.inp", "--encoding", "cp1251", "--force").stderr
    assert list(load_scenario("ru.toml").settings.limits.level) == ["Башня"]


def test_a_file_that_never_pumps_gets_a_warning_and_suggestions(folder):
    text = re.sub(r"^ *LINK .*", "", Path("net.inp").read_text(), flags=re.M)
    Path("idle.inp").write_text(
        re.sub(r"\[STATUS\][^[]*", "[STATUS]\nP1 Closed\nP4 Closed\n", text)
    )
    (notice,) = load_scenario("idle.inp").notices
    assert "empty tank w3 and give a consumer negative pressure" in notice
    assert not load_scenario("net.inp").notices
    suggested = tomllib.loads(start("idle.inp"))
    assert "w2" in suggested["boosters"] and "w4" in suggested["chlorine"]["monitored"]


def test_init_quotes_odd_ids_and_follows_a_speed_pattern(folder):
    text = Path("net.inp").read_text().replace("HEAD head1", "HEAD head1 PATTERN s")
    text = text.replace("[PATTERNS]", "[PATTERNS]\ns 0.95 1").replace("P1", "P.1#\\")
    Path("net.inp").write_text(text.replace("w3", "Tour=é"), encoding="utf-8")
    start("net.inp")
    settings = load_scenario("s.toml").settings
    assert settings.pumps["P.1#\\"].speed == (0.95, 1)
    assert list(settings.limits.level) == ["Tour=é"]


def test_init_and_rules_work_on_the_odd_networks(folder, network_file):
    for network in map(network_file, ("01-uk-style", "AllElementsSmallNetwork", "ky16")):
        start(network)
        scenario = load_scenario("s.toml", {"duration": "24h", "plant.step": "1h"})
        assert run_scenario(scenario, "rules", "direct").figures.energy_kwh > 0


def test_travel_times_are_pipe_volumes_over_flows():
    network = parse_network(FORK, "fork")
    times_s = TravelTimes(System(network, SystemSettings())).travel_times_s(network.nodes["R"])
    # 31.4 m³ at 20 L/s, then 3.93 m³ at 10 L/s.
    assert times_s[network.nodes["B"]] == pytest.approx(1570.8 + 392.7, rel=1e-3)


def test_check_names_boosters_and_analysers_that_never_meet(folder):
    Path("fork.inp").write_text(FORK)
    boosters = {name: {"dose": [0, 1]} for name in ("B", "R2", "A")}
    keys = {"boosters": boosters, "chlorine.monitored": ["C", "R"]}
    understood = describe_scenario(load_scenario("fork.inp", keys))
    reaches = {name: found["reaches"] for name, found in understood["boosters"].items()}
    assert reaches == {"B": [], "R2": ["C"], "A": ["C"]}
    assert "booster B reaches no analyser" in " ".join(understood["notices"])
    assert "the analyser at R," in " ".join(understood["notices"])


# Water takes an hour to J1, and 60 h more to the end of the branch at J3.
BRANCH = gravity(
    junctions="J1 0 5\nJ2 0 4.9\nJ3 0 0.1",
    pipes="A R J1 1146 200 130\nB J1 J2 100 200 130\nC J1 J3 688 200 130",
    quality="",
    options="Units LPS",
)
DOSED = {
    "duration": "4d",
    "boosters.R": {"dose": [0, 2]},
    "chlorine": {"protect": "consumers", "band": [0.2, 1], "target": 0.5, "bulk_decay": 0.8},
}


def out_of_reach(keys):
    Path("branch.inp").write_text(BRANCH)
    return describe_scenario(load_scenario("branch.inp", DOSED | keys))["out_of_reach"]


def test_check_names_the_consumers_that_no_booster_can_keep_in_band(folder, cli):
    (name, miss), *others = out_of_reach({}).items()
    assert (name, miss["side"], others) == ("J3", "below", [])
    # The water of the start falls from 0.5 to 0.2, and goes on ageing until dosed water comes.
    assert miss["from_s"] / DAY == pytest.approx(math.log(2.5) / 0.8, abs=0.02)
    assert miss["best_mg_l"] == pytest.approx(0.5 * math.exp(-0.8 * 2.5), abs=0.005)
    assert not out_of_reach({"boosters.J3": {"dose": [0, 1]}})
    assert not out_of_reach({"duration": "1d"})
    assert "no booster can keep 32, 23 in" in " ".join(cli("check", "net1-booster").stderr.split())


def test_a_dose_that_takes_nearer_consumers_over_the_band_does_not_count(folder):
    later = {"warm_up": "3d"}
    assert out_of_reach(later)["J3"]["best_mg_l"] == pytest.approx(math.exp(-2), abs=0.005)
    assert not out_of_reach(later | {"chlorine.protect": ["J3"]})


def test_check_names_consumers_that_the_least_dose_takes_over_the_band(folder):
    misses = out_of_reach({"boosters.R": {"dose": [1.5, 2]}, "duration": "1d"})
    assert {name: miss["side"] for name, miss in misses.items()} == {"J1": "above", "J2": "above"}


def test_checks_cure_fits_the_scenario(folder):
    def said(keys):
        return " ".join(describe_scenario(load_scenario("branch.inp", DOSED | keys))["notices"])

    assert out_of_reach({"duration": "9d", "warm_up": "8d"})
    assert "other nodes in chlorine.protect" in said({})
    assert "chlorine.protect" not in said({"chlorine.protect": ["J2"]})
    assert "starts outside its band at J1, J2, J3" in said({})
    assert "starts outside" not in said({"warm_up": "1d"}) + said({"chlorine.initial": 0.5})


def test_check_says_which_boosters_are_dosed_from_the_model(folder):
    Path("branch.inp").write_text(BRANCH)
    keys = DOSED | {"boosters.J3": {"dose": [0, 1]}, "chlorine.monitored": ["J2"]}
    understood = describe_scenario(load_scenario("branch.inp", keys | {"chlorine.initial": 0.5}))
    assert understood["boosters"]["J3"] == {"reaches": [], "protects": 1}
    assert "J3 reaches no analyser, so it is dosed from the model" in understood["notices"][-1]


def take_up_chlorine(network):
    head, chlorine = start(network).split("# [boosters]")
    chlorine = re.sub(r"^# ", "", chlorine.split("\n\n")[0], flags=re.M)
    Path("s.toml").write_text(f"{head}[boosters]{chlorine}")
    return load_scenario("s.toml", {"duration": "5d"})


def test_init_doses_and_measures_the_oldest_water_and_the_loop_then_keeps_the_band(folder):
    Path("branch.inp").write_text(BRANCH.replace("688", "1400"))
    loaded = take_up_chlorine("branch.inp")
    assert list(loaded.settings.boosters) == ["R", "J3"]
    assert loaded.settings.chlorine.monitored == ("J1", "J3")
    assert run_scenario(
        load_scenario("s.toml", {"duration": "50h"}), "two-layer", "direct"
    ).limits_kept


def test_init_suggests_no_analyser_that_check_calls_out_of_reach(folder):
    trickle = BRANCH.replace("J3 0 0.1", "J3 0 0.005").replace("688 200", "100 50")
    Path("branch.inp").write_text(trickle)
    notices = describe_scenario(take_up_chlorine("branch.inp"))["notices"]
    assert not [notice for notice in notices if "analyser" in notice]


def test_init_covers_a_towns_consumers(folder, network_file):
    loaded = take_up_chlorine(network_file("CTOWN"))
    assert not describe_scenario(loaded)["out_of_reach"]
    # EPANET's own water age names the oldest consumer.
    text = re.sub(r"Quality\s+NONE mg/L", "Quality AGE", loaded.system.network.text)
    bare = Bare(text)
    for time_s in bare.steps():
        if time_s >= 5 * DAY:
            break
    oldest = max(loaded.system.network.consumers, key=lambda name: bare.node(name, "QUALITY"))
    assert oldest in loaded.settings.chlorine.monitored
    assert len(loaded.settings.chlorine.monitored) <= 10


def test_check_tells_suspended_controls_from_those_that_stay(folder, cli):
    rule = "[RULES]\nRULE low\nIF TANK w3 LEVEL < 1\nTHEN PUMP P1 STATUS IS OPEN\n"
    rule += "AND PIPE L2 STATUS IS OPEN\n[ENERGY]"
    text = Path("net.inp").read_text().replace("[ENERGY]", rule).replace("12 am", "7:30 am")
    Path("net.inp").write_text(text)
    done = cli("check", "net.inp", "--json", "--set", "pumps.P4.scheduled=false")
    understood = json.loads(done.stdout)
    assert understood["suspended"] == {"P1": ["2 controls", "rule low"]}
    assert understood["own_controls"] == {"P4": ["2 controls"], "L2": ["rule low"]}
    assert understood["tariff"]["first_day"][1] == {"from": "15:30", "price": 0.25}


@pytest.mark.parametrize("name", all_examples())
def test_every_example_works_as_a_copy(folder, name):
    example = all_examples()[name]
    for file, text in example.files().items():
        Path(file).write_text(text, encoding="utf-8")
    assert example.title
    data = tomllib.loads(Path(f"{name}.toml").read_text(encoding="utf-8"))
    source = data["scenario"] if example.kind == "study" else f"{name}.toml"
    copy, bundled = load_scenario(source), load_scenario(Path(source).stem)
    assert copy.source.folder != BUNDLED and copy.settings == bundled.settings


def test_examples_lists_and_copies_but_spares_an_edited_file(folder, cli):
    listed = [line.split()[0] for line in cli("examples").stdout.splitlines()]
    assert listed == list(all_examples()) and "two-source" in listed
    Path("two-source.inp").write_text("mine")
    assert "two-source.inp exists" in cli("examples", "two-source", expect=2).stderr
    assert Path("two-source.inp").read_text() == "mine" and not Path("two-source.toml").exists()
    cli("examples", "two-source", "--out", "copy")
    assert load_scenario("copy/two-source.toml").settings.duration_s == 3 * 86400


def test_the_schema_accepts_sound_scenarios(folder, cli):
    schema = json.loads(cli("schema").stdout)
    jsonschema.Draft7Validator.check_schema(schema)
    texts = [path.read_text(encoding="utf-8") for path in BUNDLED.glob("*.toml")]
    texts.append(scenario_files(load_scenario("two-source"))["scenario.toml"])
    texts.append('network = "a"\nchlorine.monitored = [12]\nexpect.baseline.energy_cost.max = 1')
    for text in texts:
        jsonschema.validate(tomllib.loads(text), schema)


@pytest.mark.parametrize(
    "line",
    [
        "sede = 1",
        "duration = 3",
        'duration = "soon"',
        "limits.level.T = [1]",
        "pumps.P.speed = [0, 1]",
        "plant.noise.level = -1",
        'control.method = "best"',
        "expect.cost.max = 1",
        'events = [{ type = "leak", at = "1h" }]',
    ],
)
def test_the_schema_refuses_faults(line):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(tomllib.loads(f'network = "a.inp"\n{line}'), scenario_schema())


def test_water_reaches_a_consumer_that_draws_a_trickle():
    network = parse_network(FORK.replace("B 0 10", "B 0 0.005"), "fork")
    reached = TravelTimes(System(network, SystemSettings())).reachable(network.nodes["R"])
    assert network.nodes["B"] in reached
