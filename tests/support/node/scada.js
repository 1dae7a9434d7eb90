// A SCADA client on another OPC UA stack. It runs the plant for a day, and prints what it saw.
// Usage: node scada.js ENDPOINT PKI_FOLDER SECURITY_FOLDER
const { X509Certificate } = require("crypto");
const fs = require("fs");
const path = require("path");
const ua = require("node-opcua");

const [endpoint, pki, security] = process.argv.slice(2);
const { AttributeIds, DataType } = ua;

async function browse(session, nodeId, trail, found) {
  const { references } = await session.browse({
    nodeId,
    referenceTypeId: "HierarchicalReferences",
    includeSubtypes: true,
    browseDirection: ua.BrowseDirection.Forward,
    resultMask: 63,
  });
  for (const reference of references) {
    const here = [...trail, reference.browseName.name];
    found[here.join("/")] = reference.nodeId;
    await browse(session, reference.nodeId, here, found);
  }
  return found;
}

async function until(condition) {
  const deadline = Date.now() + 60000;
  while (!condition()) {
    if (Date.now() > deadline) throw new Error(`timed out: ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}

async function watchAlarms(subscription) {
  const fields = ["EventId", "EventType", "ConditionName", "Message", "ActiveState.Id", "AckedState.Id"];
  const filter = ua.constructEventFilter(fields, ua.ofType("ConditionType"));
  filter.selectClauses = filter.selectClauses.slice(0, fields.length);
  filter.selectClauses.push(
    new ua.SimpleAttributeOperand({ typeDefinitionId: ua.ObjectTypeIds.ConditionType, attributeId: AttributeIds.NodeId }),
  );
  const item = await subscription.monitor(
    { nodeId: ua.ObjectIds.Server, attributeId: AttributeIds.EventNotifier },
    { filter, queueSize: 100 },
    ua.TimestampsToReturn.Both,
  );
  const events = [];
  item.on("changed", (values) => {
    const [id, type, name, message, active, acked, condition] = values.map((each) => each.value);
    events.push({ id, type: type.value, name, message: message.text, active, acked, condition });
  });
  return events;
}

async function runPlant(session, nodes, read, untilSeconds) {
  const plant = nodes[""];
  let running = false;
  for (let beat = 1; (await read("Time")) < untilSeconds; beat++) {
    const level = await read("Tank/w3/Level");
    running = level < 4 || (running && level < 4.5);
    const commands = [
      ["Pump/P1/RunCmd", DataType.Boolean, running],
      ["Booster/w2/DoseCmd", DataType.Float, 0.25],
      ["Heartbeat", DataType.UInt32, beat],
    ];
    const statuses = await session.write(
      commands.map(([name, dataType, value]) => ({
        nodeId: nodes[name],
        attributeId: AttributeIds.Value,
        value: { value: { dataType, value } },
      })),
    );
    const stepped = await session.call({ objectId: plant, methodId: nodes.Step });
    for (const status of [...statuses, stepped.statusCode]) {
      if (!status.isGood()) throw new Error(status.toString());
    }
  }
}

async function main() {
  const certificate = new X509Certificate(fs.readFileSync(path.join(security, "certificate.der")));
  const client = ua.OPCUAClient.create({
    applicationUri: certificate.subjectAltName.match(/URI:([^,]+)/)[1],
    certificateFile: path.join(security, "certificate.der"),
    privateKeyFile: path.join(security, "key.pem"),
    securityMode: ua.MessageSecurityMode.SignAndEncrypt,
    securityPolicy: ua.SecurityPolicy.Basic256Sha256,
    clientCertificateManager: new ua.OPCUACertificateManager({
      rootFolder: pki,
      automaticallyAcceptUnknownCertificate: true,
    }),
    connectionStrategy: { maxRetry: 0 },
    requestedSessionTimeout: 300000,
  });
  await client.connect(endpoint);
  const session = await client.createSession();
  const plant = (await session.browse("ObjectsFolder")).references.find((r) => r.browseName.name === "Plant");
  const nodes = await browse(session, plant.nodeId, [], { "": plant.nodeId });
  const read = async (name) => (await session.read({ nodeId: nodes[name] })).value.value;

  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 50,
    requestedLifetimeCount: 10000,
    publishingEnabled: true,
  });
  const subscribed = [];
  const level = { nodeId: nodes["Tank/w3/Level"], attributeId: AttributeIds.Value };
  const item = await subscription.monitor(level, { queueSize: 1000 }, ua.TimestampsToReturn.Both);
  item.on("changed", (data) => subscribed.push(data.value.value));
  const events = await watchAlarms(subscription);
  const start = (await session.read(level)).sourceTimestamp;

  await runPlant(session, nodes, read, 86400);

  const last = await read("Tank/w3/Level");
  const faults = () => events.filter((event) => event.name === "Pump.P4.Fault");
  await until(() => faults().length && subscribed.at(-1) === last);
  const acknowledged = await session.acknowledgeCondition(faults()[0].condition, faults()[0].id, "seen");
  await until(() => faults().at(-1).acked);
  const before = events.length;
  await ua.callConditionRefresh(session, subscription.subscriptionId);
  await until(() => events.at(-1).type === ua.ObjectTypeIds.RefreshEndEventType);
  const end = new Date(+start + 2 * 86400e3);
  const history = await session.readHistoryValue(level.nodeId, start, end, { returnBounds: false });

  const units = {};
  for (const name of Object.keys(nodes).filter((name) => name.endsWith("/EngineeringUnits"))) {
    const unit = await read(name);
    units[unit.displayName.text] = unit.unitId;
  }
  const seen = {
    nodes: Object.fromEntries(Object.entries(nodes).map(([name, id]) => [name, id.value])),
    range: await read("Tank/w3/Level/EURange"),
    units,
    standardUnits: { m: ua.standardUnits.metre.unitId, kW: ua.standardUnits.kilowatt.unitId },
    subscribed: [...subscribed],
    history: history.historyData.dataValues.map((data) => [(data.sourceTimestamp - start) / 1000, data.value.value]),
    faults: events.slice(0, before).filter((e) => e.name === "Pump.P4.Fault").map((e) => [e.message, e.active, e.acked]),
    acknowledged: acknowledged.name,
    refreshed: events.slice(before).map((event) => event.name),
  };
  await runPlant(session, nodes, read, 86700);
  await session.close();
  await client.disconnect();
  console.log(JSON.stringify(seen));
}

main().then(
  () => process.stdout.write("", () => process.exit(0)),
  (error) => {
    console.error(error);
    process.exit(1);
  },
);
