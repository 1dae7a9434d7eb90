"""Ctrl-C and SIGTERM, sent to a real `hydroloop plan`. benchmarks/interrupt.py times them."""

import json
import os
import signal
import sys

import psutil
import pytest
from support.opcua_rig import hydroloop, rows, until

from twin.parallel.process import usable_cores

pytestmark = pytest.mark.skipif(os.name != "posix", reason="these tests send POSIX signals")

ENDLESS = ("--evaluations", 10**8)
IN_PYTHON = """
import hydroloop.api, psutil, controller.planning.planner
try:
    print("ready", flush=True)
    hydroloop.plan("two-source", time_limit="1h")
except KeyboardInterrupt:
    print("children:", len(psutil.Process().children()))
"""


def wait_for_work(process, seconds):
    """Counted in the process's own time, which a busy machine does not stretch."""
    busy_s = process.cpu_times().user + seconds
    until(lambda: process.cpu_times().user > busy_s)


@pytest.mark.parametrize(
    ("method", "workers", "number", "send"),
    [
        ("hybrid", 2, signal.SIGINT, "killpg"),
        ("hybrid", 1, signal.SIGTERM, "kill"),
        ("ga-deb", 1, signal.SIGINT, "kill"),
    ],
)
def test_the_best_plan_so_far_is_written_whatever_signals_follow(
    spawn, tmp_path, method, workers, number, send
):
    options = ("--method", method, "--workers", workers, "--out", "out", *ENDLESS)
    plan = spawn(hydroloop("plan", "two-source", *options), start_new_session=True)
    out, process = tmp_path / "out", psutil.Process(plan.popen.pid)
    until(out.exists)
    wait_for_work(process, 0.7)
    children = process.children()

    def ends_under_signals():
        getattr(os, send)(process.pid, number)
        return plan.popen.poll() is not None

    until(ends_under_signals)

    assert "own controls" in plan.ends(130)
    assert "Interrupted. This is the best plan" in plan.messages
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    assert (summary["stopped_by"], summary["method"]) == ("interrupted", method)
    assert summary["feasible"] or method != "hybrid"
    assert {"pump:P1", "dose:w2"} <= set(rows(out / "schedule.csv")[0])
    assert "search was interrupted" in (out / "report.html").read_text(encoding="utf-8")
    assert (out / "scenario.toml").is_file()
    assert [child.is_running() for child in children] == [False] * (workers - 1)


def test_a_signal_before_the_search_leaves_nothing(spawn, tmp_path):
    os.mkfifo(tmp_path / "slow.toml")
    plan = spawn(hydroloop("plan", "slow.toml"))
    with (tmp_path / "slow.toml").open("w"):
        plan.popen.send_signal(signal.SIGINT)
        assert plan.ends(130) == ""
    assert "Interrupted before there was any plan" in plan.messages
    assert not (tmp_path / "results").exists()


def test_a_signal_before_the_first_candidate_leaves_no_folder(spawn, tmp_path):
    # The first plan of a MILP this large is a long way off.
    keys = ("--set", "control.milp_segments=16", "--set", "control.horizon=7d")
    plan = spawn(hydroloop("plan", "two-source", "--method", "milp", *keys, "--out", "new/out"))
    until((tmp_path / "new" / "out").exists)
    plan.popen.send_signal(signal.SIGTERM)
    plan.ends(130)
    assert "Nothing was written" in plan.messages
    assert not (tmp_path / "new").exists()


def test_in_python_it_is_a_keyboard_interrupt_that_leaves_no_child(spawn):
    if usable_cores() < 2:
        pytest.skip("with one core, a plan starts no child")
    script = spawn([sys.executable, "-P", "-c", IN_PYTHON])
    process = psutil.Process(script.popen.pid)
    script.says("ready")
    until(process.children)
    wait_for_work(process, 0.3)
    script.popen.send_signal(signal.SIGINT)
    assert script.ends() == "ready\nchildren: 0\n"
