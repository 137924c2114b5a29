// Writes a setpoint over an encrypted connection, as the user `scada`. See docs/clients.md.
//
//   npm install node-opcua
//   BRIDGE_PASSWORD=... node client.js      (in the config's directory)
const fs = require("node:fs");
const ua = require("node-opcua");

async function main() {
  const certificates = new ua.OPCUACertificateManager({ rootFolder: "client-pki" });
  await certificates.initialize();
  await certificates.trustCertificate(fs.readFileSync("certificates/own/certificate.der"));
  const client = ua.OPCUAClient.create({
    clientCertificateManager: certificates,
    securityMode: ua.MessageSecurityMode.SignAndEncrypt,
    securityPolicy: ua.SecurityPolicy.Basic256Sha256,
    connectionStrategy: { maxRetry: 0 },
  });
  await client.connect("opc.tcp://localhost:4840");
  const session = await client.createSession({
    type: ua.UserTokenType.UserName,
    userName: "scada",
    password: process.env.BRIDGE_PASSWORD,
  });
  const setpoint = { nodeId: "ns=2;s=tcu1.Parameters.SA", attributeId: ua.AttributeIds.Value };
  await session.write({ ...setpoint, value: { value: { dataType: "Double", value: 90 } } });
  console.log((await session.read(setpoint)).value.value);
  await session.close();
  await client.disconnect();
  await certificates.dispose();
}

main();
