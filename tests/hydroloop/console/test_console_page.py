import csv
import http.client
import json
import os
import re
import signal
import subprocess
import sys
import time
from urllib.parse import urlsplit

import pytest
from support import SUPPORT
from support import awkward_case as case

from hydroloop.cli import options
from hydroloop.console.server import listen, serve_console
from scenarios.scenario import load_scenario

expect = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed").expect
pytestmark = pytest.mark.skipif(os.name == "nt", reason="these tests stop programs with signals")

PATIENCE_S = 120


class Program:
    """A Python program that runs beside the test, with its output in a file."""

    def __init__(self, folder, number, arguments):
        self._log = folder / f"program-{number}.log"
        with self._log.open("w") as log:
            command = [sys.executable, "-P", *map(str, arguments)]
            self.process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)

    @property
    def output(self):
        return self._log.read_text(encoding="utf-8", errors="replace")

    def address(self, scheme):
        deadline = time.monotonic() + PATIENCE_S
        while not (found := re.search(rf"{scheme}://127\.0\.0\.1:[1-9]\d*/", self.output)):
            assert self.process.poll() is None and time.monotonic() < deadline, self.output
            time.sleep(0.1)
        return found[0]

    def stop(self):
        self.process.terminate()
        return self.process.wait(PATIENCE_S)


@pytest.fixture
def start(tmp_path):
    programs = []

    def begin(*arguments):
        module = () if str(arguments[0]).endswith(".py") else ("-m", "hydroloop")
        programs.append(Program(tmp_path, len(programs), (*module, *arguments)))
        return programs[-1]

    yield begin
    for program in programs:
        program.process.kill()
        program.process.wait()
    assert [program.output for program in programs if "Traceback" in program.output] == []


def ask(address, path, body=None, **headers):
    """The status and the answer. By default it comes as from the console's own page."""
    place = urlsplit(address).netloc
    headers = {"Host": place, "Origin": f"http://{place}"} | headers
    connection = http.client.HTTPConnection(place, timeout=PATIENCE_S)
    try:
        sent = {name: value for name, value in headers.items() if value is not None}
        text = body if body is None or isinstance(body, str) else json.dumps(body)
        connection.request("GET" if body is None else "POST", path, text, sent)
        response = connection.getresponse()
        return response.status, json.loads(response.read())
    finally:
        connection.close()


def map_label(page, key):
    return page.locator(f".label[data-key={json.dumps(key)}]")


def assert_text_changes(locator):
    expect(locator).not_to_have_text(locator.text_content())


def test_watching_a_run_tripping_a_pump_and_taking_over(start, tmp_path, visit):
    case.write(tmp_path)
    options = ("--duration", "30d", "--out", "out")
    # So little water may be drawn from the tank that the spare must start soon after a trip.
    options += ("--set", f'limits.level."{case.TANK}"=[11,22]')
    # A busy machine must not make the plant take control back.
    options += ("--set", "plant.watchdog=1d", "--set", "control.replan=12h")
    options += ("--set", 'tariff.currency="<i>$"')
    watch = start("run", "town.toml", "--watch", "--speed", 1200, "--port", 0, *options)
    address = watch.address("http")
    seen = visit(address)
    page, activity = seen.page, seen.page.locator("#activity")

    expect(page.locator("#in-control")).to_have_text("In control: remote controller")
    expect(page.locator("#status")).to_have_text("Live")
    assert_text_changes(map_label(page, f"node:{case.TANK}"))
    expect(page.locator("#trends .legendtext").first).to_have_text(case.TANK)
    page.wait_for_function("() => new Set(document.querySelector('.plot').data[0].y).size > 2")
    expect(map_label(page, f"link:{case.SPARE}")).to_contain_text("Stopped")

    expect(page.locator("#planning .value")).to_have_text(re.compile("easible"))
    expect(page.locator("#planning .detail")).to_contain_text("Made ")
    expect(page.locator("#schedule .ytick")).to_have_text([case.PUMP, case.SPARE])
    expect(page.locator("#levels .legendtext").first).to_have_text(case.TANK)
    expect(page.locator("#tariff .legendtext")).to_have_text([case.PUMP, case.SPARE])
    expect(page.locator("#price .value")).to_have_text("0.10 to 0.30")
    expect(page.locator("#cost .value")).to_have_text(re.compile(r"^[\d,]+\.\d\d <i>\$$"))

    page.fill("#event-for", "soon")
    page.click("#inject button")
    expect(page.locator("#inject .reply")).to_contain_text("not a duration")
    page.fill("#event-for", "")
    page.click("#inject button")
    alarm = page.locator("#alarms li.active", has_text=f"Pump {case.PUMP} has a fault")
    expect(alarm).to_be_visible()
    expect(map_label(page, f"link:{case.PUMP}")).to_contain_text("Tripped")
    expect(activity).to_contain_text(f"Pump {case.SPARE} was told to start.")
    expect(map_label(page, f"link:{case.SPARE}")).to_contain_text("Running")
    alarm.get_by_role("button").click()
    expect(alarm).to_contain_text("Active, acknowledged")

    expect(page.get_by_label(f"Stop Pump {case.SPARE}")).to_be_disabled()
    page.click("#manual")
    expect(page.locator("#in-control")).to_have_text("In control: you, by hand")
    expect(page.locator("#outlook header")).to_contain_text("Not followed: an operator")
    page.get_by_label(f"Stop Pump {case.SPARE}").click()
    page.get_by_label(f"Booster {case.TOWN} dose").fill("0.25")
    page.get_by_label(f"Set Booster {case.TOWN}").click()
    expect(map_label(page, f"link:{case.SPARE}")).to_contain_text("Stopped")
    expect(map_label(page, f"node:{case.TOWN}")).to_contain_text("dose 0.250 mg/L")
    page.click("#manual")
    expect(map_label(page, f"link:{case.SPARE}")).to_contain_text("Running")

    assert page.text_content("h1") == case.TITLE
    assert page.locator("b, i").count() == 0
    assert "Schematic" in page.text_content(".map .key")
    assert all(request.startswith(address) for request in seen.requests)
    page.set_viewport_size({"width": 380, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 380")

    assert watch.stop() == 130
    expect(page.locator("#notice")).to_contain_text("Link lost")
    with (tmp_path / "out" / "log.csv").open(encoding="utf-8") as file:
        log = [f"{row['kind']}: {row['message']}" for row in csv.DictReader(file)]
    for wanted in ("inject: .*pump-trip", "manual: .*took", "manual: .*RunCmd to false", "alarm: "):
        assert any(re.match(wanted, entry) for entry in log), (wanted, log)
    assert any(re.match("plan: .*a fault", entry) for entry in log), log
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "An operator took manual control" in report
    assert "An operator injected events" in report


def test_the_console_on_a_plant_that_falters_and_stops(start, tmp_path, visit, open_report):
    options = ("--endpoint", "opc.tcp://127.0.0.1:0/", "--duration", "30d", "--out", "out")
    options += ("--set", 'events=[{type="pump-trip", pump="P4", at="5min", for="10min"}]')
    plant = start("plant", "two-source", "--speed", 600, *options)
    console = start("console", "two-source", "--endpoint", plant.address("opc.tcp"), "--port", 0)
    address = console.address("http")
    page = visit(address).page
    notice = page.locator("#notice")
    expect(page.locator("#in-control")).to_have_text("In control: the plant's own controls")
    page.wait_for_function(
        "() => document.querySelector('.plot').data?.[0].x[0].endsWith('00:00:00')"
    )

    expect(page.locator("#cost .detail")).to_contain_text("kWh since the start")
    expect(page.locator("#tariff .main-svg").first).to_be_visible()
    expect(page.locator("#outlook h2")).to_have_text("Tariff")
    expect(page.locator("#planning")).to_be_hidden()
    expect(page.locator("#plan")).to_be_hidden()

    assert_other_sites_are_refused(address)
    assert_bad_commands_are_refused(address)

    assert ask(address, "/api/manual", {"take": True})[0] == 200
    expect(page.locator("#in-control")).to_have_text("In control: you, by hand")
    assert ask(address, "/api/manual", {"take": False})[0] == 200

    forms = page.locator("#event-type option").all_text_contents()
    for label in forms:
        page.select_option("#event-type", label=label)
        for field in page.locator("#event-fields input").all():
            field.fill("0.5")
        page.fill("#event-for", "" if label == "Loss of communication" else "5min")
        page.click("#inject button")
        expect(page.locator("#inject .reply")).to_have_text(f"{label} injected.")
    expect(notice).to_contain_text("Data is stale")
    expect(map_label(page, "node:w3")).to_contain_text("no reading")
    expect(page.locator("#cost-caveats")).to_contain_text("(Bad power readings)")
    tripped = page.locator("#alarms li", has_text="Pump P4 has a fault")
    expect(tripped).to_contain_text("Began Day 1, 00:05 · cleared 00:15")

    plant.process.send_signal(signal.SIGINT)
    expect(notice).to_contain_text("Link lost")
    expect(page.locator("#manual")).to_be_disabled()
    expect(page.locator("#in-control")).to_have_text("In control: unknown")
    assert ask(address, "/api/manual", {"take": True})[0] == 409
    assert console.stop() == 0

    plant.process.wait(PATIENCE_S)
    report = open_report(tmp_path / "out" / "report.html")
    assert "energy_cost" in report.assert_figures_match(tmp_path / "out" / "summary.json")
    assert report.page.text_content(".kind") == "Plant report"
    assert report.page.locator("td", has_text="injected").count() == len(forms)
    # Taking over holds an untouched pump too, which would else stay on its level switches.
    assert report.page.locator("td", has_text="set Pump.P4.RunCmd").count() == 1


def assert_other_sites_are_refused(address):
    port, take = urlsplit(address).port, {"take": True}
    rebound = {"Host": f"example.org:{port}", "Origin": f"http://example.org:{port}"}
    for headers in (
        {"Origin": "http://example.org"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Origin": None},
        rebound,
        {"Host": "localhost.example.org", "Origin": "http://localhost.example.org"},
    ):
        assert ask(address, "/api/manual", take, **headers)[0] == 403, headers
    assert ask(address, "/api/state", **rebound)[0] == 403
    status, state = ask(address, "/api/state", Host=f"localhost:{port}")
    assert (status, state["manual"], state["holder"]) == (200, False, None)


def assert_bad_commands_are_refused(address):
    for body, status, words in (
        ({"tag": "Pump.P1.RunCmd", "value": False}, 409, "Take manual control first"),
        ({"tag": "Booster.w2.DoseCmd", "value": 5}, 400, "takes 0 to 0.6"),
        ({"tag": "Tank.w3.Level", "value": 1}, 400, "not a command tag"),
        ({"tag": "Booster.w2.DoseCmd", "value": float("nan")}, 400, "tag and value"),
        ("{not json", 400, "tag and value"),
    ):
        answer = ask(address, "/api/command", body)
        assert (answer[0], words in answer[1]["error"]) == (status, True), answer


def test_the_console_works_on_another_server_through_a_tag_map(start, cli, tmp_path, visit):
    (tmp_path / "tags.csv").write_text(cli("tags", "two-source").stdout, encoding="utf-8")
    endpoint = start(SUPPORT / "foreign_plc.py", "tags.csv").address("opc.tcp")
    arguments = ("two-source", "--endpoint", endpoint, "--tags", "tags.csv", "--port", 0)
    page = visit(start("console", *arguments).address("http")).page

    expect(map_label(page, "node:w3")).to_contain_text("0.85 m")
    expect(page.locator("#status")).to_have_text("Live")
    expect(page.locator("#inject")).to_be_hidden()
    alarm = page.locator("#alarms li", has_text="Tank w3: level below 1 m.")
    alarm.get_by_role("button").click()
    expect(alarm).to_contain_text("Active, acknowledged")
    expect(alarm).to_contain_text(re.compile(r"Began Day \d, \d\d:\d\d or earlier"))
    expect(page.locator("#cost-caveats")).to_contain_text("leaves out all before Day")
    page.click("#manual")
    page.get_by_label("Start Pump P1").click()
    expect(map_label(page, "link:P1")).to_contain_text("Running")

    scenario = load_scenario("two-source")
    target = options.target(scenario, endpoint, tmp_path / "tags.csv", None, None, False)
    with listen(0) as listener, serve_console(scenario, target, listener, read_only=True) as viewer:
        refusal = ask(viewer, "/api/manual", {"take": True})
    assert refusal == (409, {"error": "This console is read-only."})
