"""A server that is not ours: numbered nodes, scaled integers, and no clock, alarms or methods.

It takes the file that `hydroloop tags` wrote, rewrites it as its own map, and prints its address.
"""

import asyncio
import csv
import sys
from pathlib import Path

from asyncua import Server, ua

NAMESPACE = "urn:example:plc"
RAW = {"Tank.w3.Level": 85, "Node.w4.Pressure": 4000, "Node.w4.Chlorine": 15}


async def serve(tags):
    server = Server()
    await server.init()
    server.set_endpoint("opc.tcp://127.0.0.1:0/")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    index = await server.register_namespace(NAMESPACE)
    lines, nodes = ["tag,namespace,node_id,scale,offset"], {}
    for number, row in enumerate(csv.DictReader(tags.read_text("utf-8-sig").splitlines()), 1000):
        name, is_flag = row["tag"], row["type"] == "Boolean"
        if name.endswith(".Auto") or (name.startswith("Plant.") and name != "Plant.Heartbeat"):
            continue
        raw = ua.Variant(False) if is_flag else ua.Variant(RAW.get(name, 0), ua.VariantType.Int16)
        nodes[name] = await server.nodes.objects.add_variable(ua.NodeId(number, index), name, raw)
        await nodes[name].set_writable(row["access"] == "write")
        lines.append(f"{name},{NAMESPACE},i={number},{0.01 if row['type'] == 'Float' else 1},0")
    tags.write_text("\n".join(lines))
    async with server:
        print(f"opc.tcp://127.0.0.1:{server.bserver.port}/", file=sys.stderr, flush=True)
        while True:
            needs = ("Plant.Heartbeat", "Pump.P1.RunCmd", "Pump.P1.SpeedCmd")
            running = all([await nodes[name].read_value() for name in needs])
            await nodes["Pump.P1.Running"].write_value(running)
            await asyncio.sleep(0.1)


asyncio.run(serve(Path(sys.argv[1])))
