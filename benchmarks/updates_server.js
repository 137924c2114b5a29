// node-opcua's server for `benchmarks.updates`: a whole round in one turn with one timestamp,
// and large Publish responses. Smaller batches were slower.
const { once } = require("node:events");
const fs = require("node:fs");
const net = require("node:net");
const os = require("node:os");
const path = require("node:path");
const { setImmediate } = require("node:timers/promises");
const opcua = require("node-opcua");

const COUNT = Number(process.argv[2]);
const PER_DEVICE = 100;

async function freePort() {
  const probe = net.createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  return port;
}

async function main() {
  const rootFolder = fs.mkdtempSync(path.join(os.tmpdir(), "node-opcua-"));
  process.on("exit", () => fs.rmSync(rootFolder, { recursive: true, force: true }));
  process.on("SIGTERM", () => process.exit());
  opcua.Subscription.maxNotificationPerPublishHighLimit = 10 * COUNT;
  const certificates = (name) =>
    new opcua.OPCUACertificateManager({ rootFolder: path.join(rootFolder, name) });
  const port = await freePort();
  const server = new opcua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port,
    securityModes: [opcua.MessageSecurityMode.None],
    securityPolicies: [opcua.SecurityPolicy.None],
    serverCertificateManager: certificates("server"),
    userCertificateManager: certificates("users"),
    maxConnectionsPerEndpoint: 100,
    serverCapabilities: { maxSessions: 100, minSupportedSampleRate: 0 },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:benchmark");
  const { Double } = opcua.DataType;
  const variables = [];
  for (let device = 0; device < COUNT / PER_DEVICE; device++) {
    const organizedBy = space.rootFolder.objects;
    const componentOf = namespace.addObject({ organizedBy, browseName: `d${device}` });
    for (let n = 0; n < PER_DEVICE; n++) {
      const nodeId = `s=d${device}.Values.V${n}`;
      const options = { componentOf, nodeId, browseName: `V${n}`, minimumSamplingInterval: 0 };
      const variable = namespace.addVariable({ ...options, dataType: "Double" });
      variable.setValueFromSource({ dataType: Double, value: 0 });
      variables.push(variable);
    }
  }
  await server.start();
  console.log(`opc.tcp://127.0.0.1:${port}`);
  process.stdin.on("end", () => process.exit());
  await once(process.stdin, "data");
  for (let value = 1; ; value++) {
    const now = new Date();
    for (const variable of variables) {
      variable.setValueFromSource({ dataType: Double, value }, opcua.StatusCodes.Good, now);
    }
    await setImmediate();
  }
}

main();
