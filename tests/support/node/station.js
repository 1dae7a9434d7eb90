// A station's PLC on another OPC UA stack. Its registers start at 0, and it obeys them all while
// its watchdog is fed. It tells of each write, and of each change of mode, on stdout.
// Each line on stdin is JSON that may `set` values, list tags as `bad`, `refused` or `dead`
// (a booster that doses nothing), and `advance` its clock.
// Usage: node station.js PKI_FOLDER PORT REGISTERS_JSON FIRST_LINE
const ua = require("node-opcua");

const [pki, port, registersJson, firstLine] = process.argv.slice(2);
const registers = JSON.parse(registersJson);
const WATCHDOG_S = 600;
const LOCAL = { "Pump.P1.RunCmd": 1, "Pump.P1.SpeedCmd": 1, "Booster.w2.DoseCmd": 0.3 };

const values = Object.fromEntries(registers.map(({ tag }) => [tag, 0]));
Object.assign(values, { "Plant.Time": 0, "Tank.w3.Level": 3.5, "Node.w4.Chlorine": 0.15 });
Object.assign(values, { "Pump.P1.Auto": 1, "Pump.P4.Auto": 1 });
const state = { bad: [], refused: [], dead: [], beatAt: -Infinity };
const tell = (news) => console.log(JSON.stringify({ time: values["Plant.Time"], ...news }));

function scan(seconds = 0) {
  values["Plant.Time"] += seconds;
  const remote = values["Plant.Time"] - state.beatAt < WATCHDOG_S;
  if (remote !== Boolean(values["Plant.Remote"])) tell({ remote });
  values["Plant.Remote"] = remote;
  const order = (tag) => (remote ? values[tag] : LOCAL[tag]) ?? 0;
  for (const [pump, rated] of Object.entries({ P1: 65, P4: 45 })) {
    const speed = order(`Pump.${pump}.RunCmd`) * order(`Pump.${pump}.SpeedCmd`);
    values[`Pump.${pump}.Running`] = speed > 0;
    values[`Pump.${pump}.Speed`] = speed;
    values[`Pump.${pump}.Flow`] = rated * speed;
    values["Tank.w3.Level"] += ((rated * speed - 12) * seconds) / 314e3;
  }
  for (const node of ["w2", "w3"]) {
    values[`Booster.${node}.Dose`] = state.dead.includes(node) ? 0 : order(`Booster.${node}.DoseCmd`);
  }
}

function obey(line) {
  const { set, advance, ...lists } = JSON.parse(line);
  Object.assign(state, lists);
  Object.assign(values, set);
  scan(advance);
}

// Registers that share an id are the elements of one array.
function addVariable(namespace, id, elements, types) {
  const [{ type, declared, writable, index }] = elements;
  const isArray = index !== undefined;
  const shape = isArray ? { arrayType: ua.VariantArrayType.Array } : {};
  const raw = ({ tag, scale }) => (type === "Boolean" ? Boolean(values[tag]) : type === "UInt16" ? Math.round(values[tag] / scale) : values[tag]);
  const access = writable ? "CurrentRead | CurrentWrite" : "CurrentRead";
  const variable = namespace.addVariable({
    organizedBy: namespace.addressSpace.rootFolder.objects,
    browseName: elements[0].tag,
    nodeId: new ua.NodeId(ua.NodeIdType.STRING, id, namespace.index),
    dataType: types[declared] ?? declared ?? type,
    valueRank: isArray ? 1 : -1,
    accessLevel: access,
    userAccessLevel: access,
    minimumSamplingInterval: 100,
    value: {
      timestamped_get: () =>
        elements.some(({ tag }) => state.bad.includes(tag))
          ? new ua.DataValue({ statusCode: ua.StatusCodes.BadWaitingForInitialData })
          : new ua.DataValue({ value: { dataType: type, ...shape, value: isArray ? elements.map(raw) : raw(elements[0]) } }),
    },
  });
  variable.writeValue = (context, data, range, callback) => {
    const { tag, scale } = elements[isArray ? range.value : 0];
    const value = (isArray ? data.value.value[0] : data.value.value) * scale;
    let status = "Good";
    if (state.refused.includes(tag)) status = "BadUserAccessDenied";
    else if (data.value.dataType !== ua.DataType[type]) status = "BadTypeMismatch";
    else {
      if (tag === "Plant.Heartbeat" && value !== values[tag]) state.beatAt = values["Plant.Time"];
      values[tag] = value;
    }
    tell({ tag, value, status });
    scan();
    (callback || range)(null, ua.StatusCodes[status]);
  };
}

async function main() {
  const manager = () => new ua.OPCUACertificateManager({ rootFolder: pki });
  const server = new ua.OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    securityModes: [ua.MessageSecurityMode.None],
    securityPolicies: [ua.SecurityPolicy.None],
    serverCertificateManager: manager(),
    userCertificateManager: manager(),
  });
  await server.initialize();
  const namespace = server.engine.addressSpace.registerNamespace("urn:test:station");
  const word = namespace.createDataType({ browseName: "WORD", isAbstract: false, subtypeOf: "UInt16" });
  const types = { Counts: namespace.createDataType({ browseName: "Counts", isAbstract: false, subtypeOf: word }) };
  for (const id of new Set(registers.map(({ id }) => id))) {
    addVariable(namespace, id, registers.filter((register) => register.id === id), types);
  }
  obey(firstLine);
  await server.start();
  tell({ listening: true });
  for await (const line of require("readline").createInterface({ input: process.stdin })) {
    obey(line);
    tell({ obeyed: true });
  }
  process.exit(0);
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
