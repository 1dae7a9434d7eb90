// A client on another OPC UA stack that tries the finer points of subscriptions, history and browsing.
// It prints what it saw. The plant must be in lockstep, and trip two pumps in its first step.
// Usage: node services.js ENDPOINT PKI_FOLDER SECURITY_FOLDER
const { X509Certificate } = require("crypto");
const fs = require("fs");
const path = require("path");
const ua = require("node-opcua");

const [endpoint, pki, security] = process.argv.slice(2);
const { AttributeIds, MonitoringMode, TimestampsToReturn } = ua;
const id = (name) => `ns=2;s=${name}`;

async function until(condition) {
  const deadline = Date.now() + 60000;
  while (!condition()) {
    if (Date.now() > deadline) throw new Error(`timed out: ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}

function newClient() {
  const certificateFile = path.join(security, "certificate.der");
  const certificate = new X509Certificate(fs.readFileSync(certificateFile));
  return ua.OPCUAClient.create({
    applicationUri: certificate.subjectAltName.match(/URI:([^,]+)/)[1],
    certificateFile,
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
}

async function subscriptions(session) {
  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 60000,
    requestedLifetimeCount: 10000,
    requestedMaxKeepAliveCount: 3,
    maxNotificationsPerPublish: 2,
    publishingEnabled: true,
  });
  const { subscriptionId } = subscription;
  const watch = async (target, parameters, mode = MonitoringMode.Reporting) => {
    const item = await subscription.monitor(target, { queueSize: 100, ...parameters }, TimestampsToReturn.Both, mode);
    const seen = [];
    item.on("changed", (each) => seen.push(each));
    return { item, seen };
  };
  const value = (name) => ({ nodeId: id(name), attributeId: AttributeIds.Value });
  const sampled = await watch(value("Plant.Time"), {}, MonitoringMode.Sampling);
  const short = await watch(value("Plant.Time"), { queueSize: 2, discardOldest: true }, MonitoringMode.Sampling);
  const linked = await watch(value("Plant.Time"), { queueSize: 1 }, MonitoringMode.Sampling);
  const trigger = await watch(value("Plant.Heartbeat"), {}, MonitoringMode.Sampling);
  const everyStep = new ua.DataChangeFilter({ trigger: ua.DataChangeTrigger.StatusValueTimestamp });
  const stamped = await watch(value("Plant.Finished"), { filter: everyStep });
  const alarms = await watch(
    { nodeId: ua.ObjectIds.Server, attributeId: AttributeIds.EventNotifier },
    { filter: ua.constructEventFilter(["ConditionName"]), queueSize: 1 },
  );
  const unfiltered = await session.modifyMonitoredItems({
    subscriptionId,
    timestampsToReturn: TimestampsToReturn.Both,
    itemsToModify: [{ monitoredItemId: alarms.item.monitoredItemId, requestedParameters: { queueSize: 1 } }],
  });
  const links = await subscription.setTriggering(trigger.item, [linked.item], []);

  for (let step = 0; step < 3; step++) await session.call({ objectId: id("Plant"), methodId: id("Plant.Step") });
  await session.write({ ...value("Plant.Heartbeat"), value: { value: { dataType: ua.DataType.UInt32, value: 1 } } });
  await sampled.item.setMonitoringMode(MonitoringMode.Reporting);
  await short.item.setMonitoringMode(MonitoringMode.Reporting);
  const modified = await subscription.modify({ requestedPublishingInterval: 50, requestedMaxKeepAliveCount: 100 });
  const trips = () => alarms.seen.map(([name]) => name.value).filter((name) => name.endsWith(".Fault"));
  const counts = [[sampled, 4], [short, 2], [linked, 1], [stamped, 4]];
  await until(() => trips().length === 2 && counts.every(([{ seen }, count]) => seen.length >= count));
  await subscription.terminate();
  return {
    unfiltered: unfiltered.results[0].statusCode.name,
    trips: trips(),
    interval: modified.revisedPublishingInterval,
    sampled: sampled.seen.map((data) => data.value.value),
    overflowed: short.seen.map((data) => [data.value.value, data.statusCode.hasOverflowBit]),
    linked: [links.addResults[0].name, ...linked.seen.map((data) => data.value.value)],
    stamped: stamped.seen.map((data) => (data.sourceTimestamp - stamped.seen[0].sourceTimestamp) / 1000),
  };
}

async function history(session, start) {
  const at = (seconds) => new Date(+start + seconds * 1000);
  const read = async (from, to, returnBounds) => {
    const result = await session.readHistoryValue(id("Plant.Time"), at(from), at(to), { returnBounds });
    return result.historyData.dataValues.map((data) => data.value.value ?? data.statusCode.name);
  };
  return { bounded: await read(400, 1000, true), unbounded: await read(400, 1000, false) };
}

async function browsing(session) {
  const wanted = { nodeId: id("Pump/P1"), referenceTypeId: "HasComponent", browseDirection: 0, resultMask: 63 };
  session.requestedMaxReferencesPerNode = 3;
  const pages = [await session.browse(wanted)];
  while (pages.at(-1).continuationPoint?.length) {
    pages.push(await session.browseNext(pages.at(-1).continuationPoint, false));
  }
  const part = (nodeId, range) => session.read({ nodeId, indexRange: new ua.NumericRange(range) });
  const limit = await session.read({ nodeId: ua.VariableIds.Server_ServerCapabilities_MaxBrowseContinuationPoints });
  return {
    pages: pages.map((page) => page.references.length),
    points: limit.value.value,
    uri: (await part(ua.VariableIds.Server_NamespaceArray, "2")).value.value,
    partOfScalar: (await part(id("Plant.Time"), "0")).statusCode.name,
  };
}

async function main() {
  const client = newClient();
  await client.connect(endpoint);
  const session = await client.createSession();
  const start = (await session.read({ nodeId: id("Plant.Time") })).sourceTimestamp;
  const seen = { ...(await subscriptions(session)), ...(await history(session, start)), ...(await browsing(session)) };
  await session.call({ objectId: id("Plant"), methodId: id("Plant.Step") });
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
