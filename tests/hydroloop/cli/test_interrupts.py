"""Ctrl-C and SIGTERM, sent to real processes at the worst moments."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle
from xml.etree import ElementTree

import pytest
from support.opcua_rig import ANY_PORT, PATIENCE_S, hydroloop, rows, until

from scenarios.run.closed_loop import run_scenario
from scenarios.scenario import load_scenario
from twin.parallel.process import Channel

pytestmark = pytest.mark.skipif(os.name != "posix", reason="these tests send POSIX signals")

CONTROLLERS = """
import multiprocessing, threading, time
from pathlib import Path

def hang():
    print("hanging", flush=True)
    while True:
        try:
            time.sleep(60)
        except BaseException:
            pass

class Steady:
    def step(self, readings):
        if readings["Plant.Time"] >= 3600:
            self.after_an_hour()
        return {"Pump.P1.RunCmd": readings["Plant.Time"] < 1800, "Pump.P4.RunCmd": True}

    def after_an_hour(self):
        print("an hour", flush=True)

    def close(self):
        print("closing", flush=True)
        time.sleep(0.3)
        Path(__file__).with_name("closed").touch()

class Lingering(Steady):
    def close(self):
        print("closing", flush=True)
        while not Path("signalled").exists():
            time.sleep(0.01)
        super().close()

class Unstartable(Steady):
    def __init__(self):
        print("starting", flush=True)
        time.sleep(1e6)

class Asleep(Steady):
    def __init__(self):
        # A SIGTERM to a worker of its own must not end the run.
        worker = multiprocessing.get_context("fork").Process(target=time.sleep, args=(60,))
        worker.start()
        worker.terminate()
        worker.join()
        time.sleep(0.2)

    def after_an_hour(self):
        print("hanging", flush=True)
        time.sleep(1e6)

class Deaf(Steady):
    def after_an_hour(self):
        hang()

class Unclosable(Steady):
    def close(self):
        hang()

class Littering(Steady):
    def close(self):
        threading.Thread(target=hang).start()
"""
WATCH = ("--watch", "--speed", 3600, "--port", 0)


@pytest.fixture
def start(spawn, tmp_path):
    (tmp_path / "mine.py").write_text(CONTROLLERS)

    def begin(command, controller, *arguments, out="out"):
        arguments += ("--controller", f"mine.py:{controller}") if controller else ()
        line = hydroloop(command, "two-source", *arguments, "--out", out)
        return spawn(line, start_new_session=True)

    return begin


def pester(process, after):
    """Once it has said `after`, signals it and its group until it exits. Returns its stdout."""
    process.says(after)
    deadline = time.monotonic() + PATIENCE_S
    ways = cycle([(k, n) for k in (os.killpg, os.kill) for n in (signal.SIGINT, signal.SIGTERM)])
    while process.popen.poll() is None and time.monotonic() < deadline:
        kill, number = next(ways)
        with contextlib.suppress(ProcessLookupError):
            kill(process.popen.pid, number)
        time.sleep(0.003)
    return process.ends(130)


def whole_results(folder):
    """The summary, once every file is seen to be there and whole."""
    names = {"log.csv", "report.html", "scenario.toml", "schedule.csv", "timeseries.csv"}
    assert names <= {path.name for path in folder.iterdir()}
    assert not list(folder.glob(".*"))
    assert (folder / "report.html").read_text(encoding="utf-8").rstrip().endswith("</html>")
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    last_s = float(rows(folder / "timeseries.csv")[-1]["time_s"])
    assert last_s == pytest.approx(summary["simulated_hours"] * 3600)
    return summary


def test_signals_while_a_finished_run_winds_up_cost_it_nothing(start, tmp_path):
    options = ("two-source", "--duration", "2h", "--json", "--junit", "junit.xml")
    run = start("run", "Lingering", *options)
    run.says("closing")
    run.popen.send_signal(signal.SIGINT)
    (tmp_path / "signalled").touch()
    printed = json.loads(pester(run, "closing"))

    summary = whole_results(tmp_path / "out" / "two-source-1")
    assert (summary["stopped_by"], summary["simulated_hours"]) == (None, 2)
    assert summary["baseline"] and (tmp_path / "closed").exists()
    # The second scenario never ran, so the two have not passed.
    assert (printed["runs"], printed["passed"]) == ([summary], False)
    assert ElementTree.parse(tmp_path / "junit.xml").getroot().get("errors") == "1"


def test_a_run_that_never_began_replaces_an_earlier_junit_report(start, tmp_path):
    (tmp_path / "junit.xml").write_text('<testsuites errors="0"/>')
    pester(start("run", "Unstartable", "--transport", "direct", "--junit", "junit.xml"), "starting")
    assert ElementTree.parse(tmp_path / "junit.xml").getroot().get("errors") == "1"


def test_a_study_and_a_comparison_end_cleanly_whatever_signals_follow(start, spawn, tmp_path):
    study = spawn(hydroloop("study", "demand-robustness", "--out", "s"), start_new_session=True)
    pester(study, "into s")
    comparison = start("compare", None, "--workers", 1)
    until((tmp_path / "out").exists)
    pester(comparison, "")

    assert (tmp_path / "s" / "journal.sqlite").exists() and not (tmp_path / "out").exists()


INSIDE_EXEC = """
import os, signal, sys, time, typer
from hydroloop.cli.interrupts import Interrupts, own_signals
signal.signal(signal.SIGINT, signal.default_int_handler)
own_signals()
try:
    with Interrupts():
        exec("os.kill(os.getpid(), signal.SIGINT); time.sleep(20)")
except typer.Exit as end:
    status = end.exit_code
sys.exit(status)
"""


def test_an_interrupt_inside_an_exec_still_ends_with_its_status(tmp_path):
    (tmp_path / "command.py").write_text(INSIDE_EXEC)
    assert subprocess.run([sys.executable, "-m", "command"], cwd=tmp_path).returncode == 130


def test_a_wait_for_a_message_times_out_though_a_signal_outlasts_it(closing):
    reading, writing = os.pipe()
    channel = Channel(
        os.fdopen(reading, "rb"), closing.enter_context(os.fdopen(writing, "wb")), int
    )
    usual = signal.signal(signal.SIGUSR1, lambda *_: time.sleep(0.3))
    closing.callback(signal.signal, signal.SIGUSR1, usual)
    signalling = threading.Timer(0.05, signal.pthread_kill, (threading.get_ident(), signal.SIGUSR1))
    too_late = threading.Timer(20, channel.send, ("too late",))
    closing.callback(too_late.cancel)
    closing.callback(signalling.join)
    too_late.start()
    signalling.start()
    with pytest.raises(TimeoutError):
        channel.receive(0.2)


def test_a_watched_run_keeps_its_results_and_its_controllers_log(start, tmp_path):
    pester(start("run", "Steady", *WATCH), "an hour")

    assert whole_results(tmp_path / "out")["stopped_by"] == "interrupted"
    assert any("Connected to" in row["message"] for row in rows(tmp_path / "out" / "log.csv"))
    assert (tmp_path / "closed").exists()


def test_plant_and_control_keep_their_results(start, tmp_path):
    plant = start("plant", None, "--endpoint", ANY_PORT, "--speed", 3600, "--wait", "--json")
    control = start("control", "Steady", "--endpoint", plant.endpoint, out="logs")
    pester(control, "an hour")
    printed = pester(plant, "Listening")

    assert json.loads(printed) == whole_results(tmp_path / "out")
    assert (tmp_path / "closed").exists() and "Logs: logs" in control.messages
    readings, commands = (rows(tmp_path / "logs" / f"{n}.csv") for n in ("readings", "commands"))
    assert len(readings) == len(commands) > 1


def test_results_are_written_though_ctrl_c_ends_the_reader_of_the_output(start, closing, tmp_path):
    arguments = ("--controller", "mine.py:Asleep", "--transport", "direct", "--duration", "2h")
    line = hydroloop("run", "two-source", *arguments, "--out", "out", "--junit", "junit.xml")
    run = subprocess.Popen(line, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    closing.callback(run.kill)
    assert b"hanging\n" in run.stdout
    run.stdout.close()
    run.send_signal(signal.SIGINT)

    assert run.wait(PATIENCE_S) == 130
    assert whole_results(tmp_path / "out")["simulated_hours"] == 1
    assert (tmp_path / "junit.xml").exists()


def test_no_controller_that_hangs_traps_the_user_or_costs_the_results(start, serve, tmp_path):
    direct = ("--transport", "direct", "--duration", "2h")
    endpoint = serve().server.endpoint
    # All at once, as each waits out its controller.
    processes = {
        "step": start("run", "Deaf", *direct, "--json", out="step"),
        "close": start("run", "Unclosable", *direct, out="close"),
        "thread": start("run", "Littering", *direct, out="thread"),
        "watch": start("run", "Deaf", *WATCH, out="watch"),
        "control": start("control", "Deaf", "--endpoint", endpoint, out="control"),
    }
    with ThreadPoolExecutor(len(processes)) as pool:
        printed, *_ = list(pool.map(lambda process: pester(process, "hanging"), processes.values()))

    step, close, thread, watch = (whole_results(tmp_path / name) for name in list(processes)[:4])
    assert json.loads(printed) == step
    assert (step["stopped_by"], step["simulated_hours"]) == ("interrupted", 1)
    hour = load_scenario("two-source", {"duration": "1h"})
    unhurt = run_scenario(hour, f"{tmp_path / 'mine.py'}:Steady", "direct", with_baseline=False)
    assert step["energy_cost"] == pytest.approx(unhurt.figures.energy_cost)
    assert close | {"controller": ""} == thread | {"controller": ""} and close["baseline"]
    assert watch["stopped_by"] == "interrupted"
    log = " ".join(row["message"] for row in rows(tmp_path / "watch" / "log.csv"))
    assert "Connected to" in log and "did not stop" in log
    assert len(rows(tmp_path / "control" / "readings.csv")) == 12
    for name in ("step", "close", "watch", "control"):
        assert "did not stop in 5 s" in processes[name].messages
