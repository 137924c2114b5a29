// node-opcua's server, with the input and output that servers.py describes. It changes a whole
// round in one turn with one timestamp, and sends large Publish responses: smaller were slower.
const { once } = require("node:events");
const net = require("node:net");
const path = require("node:path");
const readline = require("node:readline");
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
  const rootFolder = process.argv[3];
  opcua.Subscription.maxNotificationPerPublishHighLimit = 10 * COUNT;
  const certificates = (name) =>
    new opcua.OPCUACertificateManager({
      rootFolder: path.join(rootFolder, name),
      automaticallyAcceptUnknownCertificate: true,
    });
  const port = await freePort();
  const server = new opcua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port,
    securityModes: [opcua.MessageSecurityMode.None, opcua.MessageSecurityMode.SignAndEncrypt],
    securityPolicies: [opcua.SecurityPolicy.None, opcua.SecurityPolicy.Basic256Sha256],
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
    const folder = { organizedBy, nodeId: `s=d${device}.Values`, browseName: `d${device}` };
    const componentOf = namespace.addObject(folder);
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
  let value = 0;
  const change = () => {
    const now = new Date();
    value++;
    for (const variable of variables) {
      variable.setValueFromSource({ dataType: Double, value }, opcua.StatusCodes.Good, now);
    }
  };
  for await (const line of readline.createInterface({ input: process.stdin })) {
    while (line === "flood") {
      change();
      await setImmediate();
    }
    change();
    console.log(`changed ${value}`);
  }
}

main();
