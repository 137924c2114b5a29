// node-opcua as a client of the bridge. It prints what it saw, as one line of JSON for each step;
// test_node_opcua.py judges it. Usage: node client.js '<settings as JSON>'
"use strict";
const fs = require("node:fs");
const net = require("node:net");
const { setTimeout: sleep } = require("node:timers/promises");
const ua = require("node-opcua");

const settings = JSON.parse(process.argv[2]);
const user = { type: ua.UserTokenType.UserName, ...settings.user };
const id = (path) => `ns=2;s=${path}`;
const valueOf = (path) => ({ nodeId: id(path), attributeId: ua.AttributeIds.Value });

async function until(what, condition) {
  const end = performance.now() + 30000;
  while (!(await condition())) {
    if (performance.now() > end) throw new Error(`never happened: ${what}`);
    await sleep(20);
  }
}

// Between client and bridge, on another port, as Docker's port mapping is. It can lose and cut.
async function startRelay() {
  const relay = { sockets: new Set(), losing: false, lost: 0 };
  const server = net.createServer((near) => {
    const far = net.connect(settings.port, "127.0.0.1");
    near.pipe(far);
    far.on("data", (data) => (relay.losing ? relay.lost++ : near.write(data)));
    for (const socket of [near, far]) {
      relay.sockets.add(socket);
      socket.on("error", () => {});
      socket.on("close", () => [near, far].forEach((each) => each.destroy()));
    }
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  relay.url = `opc.tcp://127.0.0.1:${server.address().port}`;
  return relay;
}

function newClient(manager, policy, options = {}) {
  return ua.OPCUAClient.create({
    applicationName: "interop",
    applicationUri: "urn:test:interop",
    clientCertificateManager: manager,
    securityMode: ua.MessageSecurityMode.SignAndEncrypt,
    securityPolicy: ua.SecurityPolicy[policy],
    connectionStrategy: { maxRetry: 0 },
    ...options,
  });
}

async function monitor(subscription, path) {
  const values = [];
  const item = ua.ClientMonitoredItem.create(
    subscription,
    valueOf(path),
    { samplingInterval: 0, queueSize: 1000, discardOldest: true },
    ua.TimestampsToReturn.Both,
  );
  item.on("changed", (data) => values.push(data.value.value));
  await until(`a value of ${path}`, () => values.length);
  return values;
}

async function call(session, object, method, ...inputArguments) {
  const methodId = id(`${object}.${method}`);
  return session.call({ objectId: id(object), methodId, inputArguments });
}

const text = (value) => ({ dataType: ua.DataType.String, value });

const steps = {
  async policies({ manager, relay }) {
    const seen = {};
    for (const policy of ["Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"]) {
      const client = newClient(manager, policy);
      await client.connect(relay.url);
      const session = await client.createSession(user);
      seen[policy] = (await session.read(valueOf("tcu1.Parameters.SA"))).statusCode.name;
      await session.close();
      await client.disconnect();
    }
    return seen;
  },

  async endpoints({ client, relay }) {
    return { used: relay.url, offered: (await client.getEndpoints()).map((it) => it.endpointUrl) };
  },

  async browse({ session }) {
    // A few at a time, so that BrowseNext is needed.
    session.requestedMaxReferencesPerNode = 5;
    const found = [];
    for (let level = [id("Plant")]; level.length; ) {
      const asked = level.splice(0, 50).map((nodeId) => ({
        nodeId,
        referenceTypeId: "HierarchicalReferences",
        includeSubtypes: true,
        browseDirection: ua.BrowseDirection.Forward,
        resultMask: 63,
      }));
      for (const result of await ua.browseAll(session, asked)) {
        for (const { nodeId } of result.references) {
          if (nodeId.namespace === 2 && !found.includes(nodeId.value)) {
            found.push(nodeId.value);
            level.push(nodeId);
          }
        }
      }
    }
    return found;
  },

  async read({ session }) {
    const [actual, job, units] = await session.read(
      ["tcu1.Parameters.PV", "imm1.Job.JobNumber", "tcu1.Parameters.SA.EngineeringUnits"].map(valueOf),
    );
    return {
      status: actual.statusCode.name,
      type: ua.DataType[actual.value.dataType],
      stamped: Boolean(actual.sourceTimestamp && actual.serverTimestamp),
      job: job.value.value,
      unit: units.value.value.displayName.text,
    };
  },

  async write({ session, subscription }) {
    const seen = await monitor(subscription, "tcu1.Parameters.SA");
    const value = { value: { dataType: ua.DataType.Double, value: 87 } };
    const good = await session.write({ ...valueOf("tcu1.Parameters.SA"), value });
    const readOnly = await session.write({ ...valueOf("tcu1.Parameters.PV"), value });
    await until("the new setpoint is published", () => seen.length > 1);
    return { good: good.name, readOnly: readOnly.name, published: seen };
  },

  async call({ session }) {
    const loaded = await call(session, "imm2", "LoadJob", ...["J-1001", "P-42", "DS-7"].map(text));
    const job = await session.read(valueOf("imm2.Job.JobNumber"));
    const names = { ...text(["S031"]), arrayType: ua.VariantArrayType.Array };
    const { outputArguments } = await call(session, "imm2", "ReadVariables", names);
    const declared = await session.getArgumentDefinition(id("imm2.LoadJob"));
    return {
      status: loaded.statusCode.name,
      job: job.value.value,
      results: outputArguments[1].value.map((status) => status.name),
      inputs: declared.inputArguments.map((argument) => argument.name),
    };
  },

  async history({ session }) {
    let values = [];
    await until("the new setpoint is in the history", async () => {
      const [start, end] = [-600000, 60000].map((offset) => new Date(Date.now() + offset));
      const result = await session.readHistoryValue(id("tcu1.Parameters.SA"), start, end);
      if (result.statusCode.isBad()) throw new Error(result.statusCode.name);
      const good = result.historyData.dataValues.filter((data) => data.statusCode.isGood());
      values = good.map((data) => data.value.value);
      return values.includes(87);
    });
    return values;
  },

  async acknowledge({ session, subscription }) {
    const fields = ["EventId", "Message", "AckedState.Id", "ConditionId"];
    const events = [];
    const item = await subscription.monitor(
      { nodeId: ua.ObjectIds.Server, attributeId: ua.AttributeIds.EventNotifier },
      { queueSize: 100, filter: ua.constructEventFilter(fields) },
      ua.TimestampsToReturn.Both,
    );
    item.on("changed", (variants) => {
      const [eventId, message, acknowledged, condition] = variants.map((it) => it.value);
      if (message?.text === settings.alarm) events.push({ eventId, acknowledged, condition });
    });
    const refresh = await ua.callConditionRefresh(session, subscription.subscriptionId);
    await until("the alarm is refreshed", () => events.length);
    const status = await session.acknowledgeCondition(events[0].condition, events[0].eventId, "seen");
    await until("the acknowledgement is published", () => events.length > 1);
    return { refresh: refresh.name, status: status.name, states: events.map((it) => it.acknowledged) };
  },

  async longCall({ session, ticks }) {
    const arrivals = [ticks.length];
    const timer = setInterval(() => arrivals.push(ticks.length), (settings.callSeconds * 1000) / 3.5);
    const result = await call(session, "imm2", "TakeLong");
    clearInterval(timer);
    const after = ticks.length;
    await until("values flow after the call", () => ticks.length > after);
    return { status: result.statusCode.name, arrivals };
  },

  async renewal({ session, counts }) {
    await until("two renewals", () => counts.renewals >= 2);
    const data = await session.read(valueOf("tcu1.Parameters.SA"));
    return { ...counts, status: data.statusCode.name };
  },

  async cut({ session, relay, ticks, counts }) {
    const before = session.sessionId.toString();
    // What is published now never arrives, and has to be asked for again.
    relay.losing = true;
    await until("answers are lost", () => relay.lost >= 2);
    relay.sockets.forEach((socket) => socket.destroy());
    relay.losing = false;
    const last = ticks.at(-1);
    await until("the client is back", () => counts.reconnections && ticks.at(-1) > last + 60);
    return { ticks, sameSession: session.sessionId.toString() === before };
  },
};

function report(step, seen) {
  console.log(`STEP ${JSON.stringify({ step, ...seen })}`);
}

async function main() {
  const relay = await startRelay();
  const manager = new ua.OPCUACertificateManager({
    rootFolder: settings.directory,
    automaticallyAcceptUnknownCertificate: false,
  });
  await manager.initialize();
  await manager.trustCertificate(fs.readFileSync(settings.serverCertificate));

  // As a user does it: knock, be refused, have the certificate trusted, and try again.
  const stranger = newClient(manager, "Basic256Sha256");
  const refusal = await stranger.connect(relay.url).catch((error) => error.message);
  await stranger.disconnect();
  report("stranger", { seen: refusal });
  await new Promise((resolve) => process.stdin.once("data", resolve));

  const client = newClient(manager, "Basic256Sha256", {
    defaultSecureTokenLifetime: 4000,
    defaultTransactionTimeout: 60000,
    connectionStrategy: { maxRetry: 20, initialDelay: 200, maxDelay: 1000 },
  });
  const counts = { renewals: 0, reconnections: 0 };
  client.on("security_token_renewed", () => counts.renewals++);
  client.on("connection_reestablished", () => counts.reconnections++);
  await client.connect(relay.url);
  const session = await client.createSession(user);
  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 100,
    requestedMaxKeepAliveCount: 10,
    requestedLifetimeCount: 600,
    publishingEnabled: true,
  });
  const ticks = await monitor(subscription, "imm2.Tick");
  const shared = { manager, relay, client, session, subscription, ticks, counts };
  for (const [step, run] of Object.entries(steps)) {
    await run(shared).then(
      (seen) => report(step, { seen }),
      (error) => report(step, { error: error.stack }),
    );
  }
  await session.close();
  await client.disconnect();
}

main().then(
  () => process.exit(0),
  (error) => {
    console.error(error);
    process.exit(1);
  },
);
