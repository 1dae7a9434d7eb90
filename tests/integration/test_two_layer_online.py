"""The two-layer controller as a client: while it plans, and when it is restarted."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from opcua_rig import PATIENCE_S, rows, target_of, until

from controller import solving
from scenarios.control_log import ControlLog
from scenarios.controlling import control_plant

BEAT = "Plant.Heartbeat"


def test_doses_and_heartbeat_keep_their_pace_while_a_plan_is_solved(
    serve, closing, monkeypatch, tmp_path
):
    solve, solves, stop = solving.solve, [], threading.Event()

    def second_never_ends(*arguments):
        plan = solve(*arguments)
        solves.append(plan)
        while len(solves) > 1 and not stop.wait(0):
            sum(range(10_000))
        return plan

    monkeypatch.setattr(solving, "solve", second_never_ends)
    rig, cycles = serve({"control.effort": 0.1}, lockstep=False), []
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


def test_restarts_cause_no_burst_of_pump_starts(serve):
    rests = {f"pumps.{pump}.{key}": "1h" for pump in ("P1", "P4") for key in ("min_on", "min_off")}
    rig = serve({"control.effort": 0.1, **rests})
    target = target_of(rig.scenario, rig.server.endpoint)
    control_plant(rig.scenario, target, duration_s=1800)
    for _ in range(4):
        control_plant(rig.scenario, target, duration_s=600)
    truth = rig.plant.record().tags
    running = np.array([truth["Pump.P1.Running"], truth["Pump.P4.Running"]])
    assert running[:, 6].any()
    assert (running[:, 6:] == running[:, 6:7]).all()
