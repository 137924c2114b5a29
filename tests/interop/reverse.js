// node-opcua as a client that only listens: the bridge connects to it. It prints a line for each
// step, and waits for a line before the next. Usage: node reverse.js '<settings as JSON>'
"use strict";
const readline = require("node:readline");
const ua = require("node-opcua");

const settings = JSON.parse(process.argv[2]);
const lines = readline.createInterface({ input: process.stdin })[Symbol.asyncIterator]();
const report = (step, seen) => console.log(`STEP ${JSON.stringify({ step, seen })}`);

async function main() {
  const listener = new ua.ClientReverseConnect("opc.tcp://127.0.0.1:0");
  await listener.start();
  const manager = new ua.OPCUACertificateManager({
    rootFolder: settings.directory,
    automaticallyAcceptUnknownCertificate: true,
  });
  const newClient = (maxRetry) =>
    ua.OPCUAClient.create({
      applicationName: "reverse",
      applicationUri: "urn:test:reverse",
      clientCertificateManager: manager,
      securityMode: ua.MessageSecurityMode.SignAndEncrypt,
      securityPolicy: ua.SecurityPolicy.Basic256Sha256,
      serverCertificate: require("node:fs").readFileSync(settings.serverCertificate),
      connectionStrategy: { maxRetry, initialDelay: 50, maxDelay: 200 },
    });
  report("listening", listener.listeningPort);
  const expected = { serverUri: (await lines.next()).value };

  const stranger = newClient(0);
  report("stranger", await stranger.connectReverse(listener, expected).then(() => "", String));
  await stranger.disconnect();
  await lines.next();

  const client = newClient(-1);
  await client.connectReverse(listener, expected);
  const session = await client.createSession({ type: ua.UserTokenType.UserName, ...settings.user });
  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 50,
    requestedLifetimeCount: 10000,
    publishingEnabled: true,
  });
  const item = ua.ClientMonitoredItem.create(
    subscription,
    { nodeId: "ns=2;s=tcu.Parameters.SA", attributeId: ua.AttributeIds.Value },
    { samplingInterval: 0, queueSize: 10 },
    ua.TimestampsToReturn.Both,
  );
  item.on("changed", (data) => report("value", data.value.value));
  await lines.next();
}

main().then(
  () => process.exit(0),
  (error) => {
    console.log(error);
    process.exit(1);
  },
);
