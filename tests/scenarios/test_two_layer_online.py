"""The two-layer controller as a client: while it plans, and when it is restarted."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.opcua_rig import PATIENCE_S, rows, target_of, until

from controller.loop.replan import Replanner
from scenarios.online.log import ControlLog
from scenarios.online.run import control_plant

BEAT = "Plant.Heartbeat"


def test_doses_and_heartbeat_keep_their_pace_while_a_plan_is_solved(
    serve, closing, monkeypatch, tmp_path
):
    solve, solves, stop = Replanner.solve, [], threading.Event()

    def second_never_ends(*arguments):
        plan = solve(*arguments)
        solves.append(plan)
        while len(solves) > 1 and not stop.wait(0):
            sum(range(10_000))
        return plan

    monkeypatch.setattr(Replanner, "solve", second_never_ends)
    # With so much demand the tank feeds the analyser, and its dose needs correcting.
    rig, cycles = serve({"control.effort": 0.1, "plant.mismatch.demand": 3}, lockstep=False), []
    log = closing.enter_context(ControlLog(tmp_path, rig.scenario.system, False, lambda _: None))
    running = closing.enter_context(ThreadPoolExecutor(1)).submit(
        control_plant,
        rig.scenario,
        target_of(rig.scenario, rig.server.endpoint),
        stop=stop,
        on_cycle=lambda *told: (log.add_cycle(*told), cycles.append(rig.server.time_s)),
    )
    closing.callback(stop.set)
    until(lambda: solves or running.done())
    watcher = rig.ours()
    # The clock stands, so the first plan is applied within its cycle.
    until(lambda: watcher.read()[BEAT] or running.done())
    while rig.server.time_s < 4 * 3600:
        rig.server.step()
        until(lambda: cycles[-1] == rig.server.time_s or running.done())
        beats = watcher.read()[BEAT]
        until(lambda beats=beats: watcher.read()[BEAT] != beats or running.done())
        assert watcher.read()["Plant.Remote"]
    stop.set()
    trace = running.result(PATIENCE_S)

    assert len(trace.plans) == 1
    corrected = [note for note in trace.doses if note.time_s >= 2 * 3600]
    assert any(note.applied_mg_l != note.planned_mg_l for note in corrected)
    logged = rows(tmp_path / "plans.csv")
    assert [int(row["from_s"]) for row in logged] == trace.plans[0].schedule.times_s.tolist()


@pytest.mark.parametrize("running", ["P1", "P4"])
def test_restarts_cut_no_run_or_rest_short(serve, running):
    """The two cases differ, so in one of them at least a plan from nothing would switch a pump."""
    pumps = ("P1", "P4")
    rests = {f"pumps.{pump}.{key}": "1h" for pump in pumps for key in ("min_on", "min_off")}
    rig = serve({"control.effort": 0.1, **rests})
    before = rig.ours()
    for minute in range(0, 45, 5):
        before.beat()
        before.exchange({f"Pump.{p}.RunCmd": (p == running) == (minute >= 40) for p in pumps})
    target = target_of(rig.scenario, rig.server.endpoint)
    for _ in range(3):
        assert control_plant(rig.scenario, target, duration_s=900).plans
    truth = rig.plant.record().tags
    for pump in pumps:
        assert truth[f"Pump.{pump}.Running"][9:].tolist() == [pump == running] * 10
