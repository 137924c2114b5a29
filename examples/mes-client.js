// An MES that knows EUROMAP 77 and nothing of opcua-bridge: no NodeId, no namespace index.
//
//   npm install node-opcua
//   node mes-client.js opc.tcp://127.0.0.1:4840      (the endpoint that `opcua-bridge demo` prints)
//   node mes-client.js opc.tcp://127.0.0.1:4840 imm1
//
// IT CHANGES A MACHINE: the first idle one gets a new job, and its own settings loaded again.
// With a machine's name it does a whole job change there, and first STOPS THAT MACHINE.
// It encrypts, and accepts any server's certificate. OPCUA_USER and OPCUA_PASSWORD log it in.
"use strict";

const ua = require("node-opcua");

const MODELS = {
  di: "http://opcfoundation.org/UA/DI/",
  general: "http://opcfoundation.org/UA/PlasticsRubber/GeneralTypes/",
  imm: "http://opcfoundation.org/UA/PlasticsRubber/IMM2MES/",
  machinery: "http://opcfoundation.org/UA/Machinery/",
  ua: "http://opcfoundation.org/UA/",
};
const PRODUCING = 4; // ProductionStatusEnumeration
const CYCLE_EVENT = "general:CycleParametersEventType";
const TRANSFER = "imm:ProductionDatasetManagement/general:ProductionDatasetTransfer";
const ITEM_STATE = "machinery:MachineryBuildingBlocks/machinery:MachineryItemState/ua:CurrentState";
const STORAGE = { PRODUCTION: 1, FILE_SYSTEM: 4 };
const { Boolean: Bool, ByteString, Double, ExtensionObject, Int32, UInt32, UInt64 } = ua.DataType;

const scalar = (dataType, value) => ({ dataType, arrayType: ua.VariantArrayType.Scalar, value });
const text = (value) => scalar(ua.DataType.String, value);
const texts = (value) => ({ ...text(value), arrayType: ua.VariantArrayType.Array });
const number = (value) => (Array.isArray(value) ? value[0] * 2 ** 32 + value[1] : value);

async function until(what, look) {
  for (const end = Date.now() + 90_000; Date.now() < end; ) {
    const found = await look();
    if (found) return found;
    await new Promise((resolve) => setTimeout(resolve, 100));
  }
  throw new Error(`waited in vain for ${what}`);
}

function check(status, what) {
  if (!status.isGood()) throw new Error(`${what}: ${status.name}`);
}

/** A session, used through browse names such as "imm:Jobs/general:ActiveJob". */
class Browser {
  constructor(session, namespaces) {
    this.session = session;
    this.namespaces = namespaces;
  }

  names(path) {
    return path.split("/").map((step) => {
      const [model, name] = step.split(":");
      return { namespaceIndex: this.namespaces.indexOf(MODELS[model]), name };
    });
  }

  async find(startingNode, path) {
    const elements = this.names(path).map((targetName) => ({
      referenceTypeId: ua.resolveNodeId("HierarchicalReferences"),
      includeSubtypes: true,
      targetName,
    }));
    const result = await this.session.translateBrowsePath(
      new ua.BrowsePath({ startingNode: ua.resolveNodeId(startingNode), relativePath: { elements } }),
    );
    check(result.statusCode, path);
    return result.targets[0].targetId;
  }

  async read(start, path) {
    const nodeId = await this.find(start, path);
    return until(path, async () => {
      const read = await this.session.read({ nodeId, attributeId: ua.AttributeIds.Value });
      return read.statusCode.isGood() && read.value;
    }).then((variant) => variant.value);
  }

  async call(objectId, name, ...inputArguments) {
    const methodId = await this.find(objectId, name);
    const result = await this.session.call({ objectId, methodId, inputArguments });
    check(result.statusCode, name);
    return result.outputArguments.map((output) => output.value);
  }

  /** The server tells how the structure is encoded. */
  async structure(name, fields) {
    const type = await this.find("Structure", name);
    return scalar(ExtensionObject, await this.session.constructExtensionObject(type, fields));
  }

  async write(start, path, value) {
    const nodeId = await this.find(start, path);
    const attributeId = ua.AttributeIds.Value;
    check(await this.session.write({ nodeId, attributeId, value: { value } }), path);
  }

  /** For the events of that type and its subtypes. */
  async filter(typePath, paths) {
    const typeDefinitionId = await this.find("BaseEventType", typePath);
    return new ua.EventFilter({
      selectClauses: paths.map((path) => ({
        typeDefinitionId,
        browsePath: this.names(path),
        attributeId: ua.AttributeIds.Value,
      })),
      whereClause: { elements: [ua.ofType(typeDefinitionId)] },
    });
  }

  /** The first page of a node's history. */
  async history(nodeId, historyReadDetails) {
    const { results } = await this.session.historyRead(
      new ua.HistoryReadRequest({
        historyReadDetails,
        nodesToRead: [{ nodeId }],
        timestampsToReturn: ua.TimestampsToReturn.Source,
      }),
    );
    if (results[0].statusCode.isBad()) throw new Error(`history: ${results[0].statusCode.name}`);
    return results[0].historyData;
  }

  /** The events, in an array that keeps growing. */
  async events(subscription, notifier, typePath, paths) {
    const filter = await this.filter(typePath, paths);
    const item = await subscription.monitor(
      { nodeId: notifier, attributeId: ua.AttributeIds.EventNotifier },
      { filter, queueSize: 100 },
      ua.TimestampsToReturn.Neither,
    );
    const received = [];
    item.on("changed", (fields) => received.push(fields.map((field) => field.value)));
    return received;
  }
}

async function findMachines(browser) {
  const type = await browser.find("BaseObjectType", "imm:IMM_MES_InterfaceType");
  const { references } = await browser.session.browse({
    nodeId: await browser.find("ObjectsFolder", "di:DeviceSet"),
    referenceTypeId: "HierarchicalReferences",
    includeSubtypes: true,
    resultMask: 0x3f,
  });
  const machines = [];
  for (const { nodeId, displayName, typeDefinition } of references) {
    if (!ua.sameNodeId(typeDefinition, type)) continue;
    const maker = await browser.read(nodeId, "imm:MachineInformation/di:Manufacturer");
    const status = await browser.read(
      nodeId,
      "imm:MachineMESStatus/general:ProductionControl/general:ProductionStatus",
    );
    machines.push({ nodeId, name: displayName.text, producing: status === PRODUCING });
    console.log(`machine ${displayName.text}: ${maker.text}, production status ${status}`);
  }
  return machines;
}

async function loadJob(browser, machine, name, dataSet) {
  const job = await browser.find(machine.nodeId, "imm:Jobs/general:ActiveJob");
  await browser.call(
    job,
    "general:SetCyclicJobData",
    ...[name, "Caps, blue", "A customer", dataSet, ""].map(text),
    ...[["PP"], ["CAP-28"], []].map(texts), // material, product, its description
    scalar(Bool, false), // continue at the job's end
    scalar(UInt64, 5000), // parts
    scalar(UInt64, 0), // parts in a box
    scalar(Double, 3000), // cycle time
    text("M-28"), // mould
    scalar(UInt32, 0), // cavities
  );
  await until("the job", async () => (await browser.read(job, "general:JobName")) === name);
  const parts = number(await browser.read(job, "general:NominalParts"));
  console.log(`job ${name} on ${machine.name}: ${parts} parts`);
}

/** A transfer with the machine takes time, and then comes with a state machine. */
async function completion(browser, stateMachine, goal) {
  if (stateMachine.isEmpty()) return;
  await until(goal, async () => {
    const state = (await browser.read(stateMachine, "ua:CurrentState")).text;
    if (state === "Error") throw new Error("the transfer failed");
    return state === goal;
  });
}

async function saveDataSet(browser, transfer) {
  const options = await browser.structure("general:ProductionDatasetReadOptionsType", {
    storage: STORAGE.PRODUCTION,
    name: "",
  });
  const [file, number, state] = await browser.call(transfer, "ua:GenerateFileForRead", options);
  await completion(browser, state, "ReadTransfer");
  const handle = scalar(UInt32, number);
  const parts = [];
  for (;;) {
    const [part] = await browser.call(file, "ua:Read", handle, scalar(Int32, 4096));
    if (!part?.length) break;
    parts.push(part);
  }
  await browser.call(file, "ua:Close", handle);
  return Buffer.concat(parts);
}

async function restoreDataSet(browser, transfer, name, data) {
  const options = await browser.structure("general:ProductionDatasetWriteOptionsType", {
    storage: STORAGE.PRODUCTION,
    name,
    components: [],
  });
  const [file, number] = await browser.call(transfer, "ua:GenerateFileForWrite", options);
  const handle = scalar(UInt32, number);
  for (let at = 0; at < data.length; at += 4096) {
    await browser.call(file, "ua:Write", handle, scalar(ByteString, data.subarray(at, at + 4096)));
  }
  const [state] = await browser.call(transfer, "ua:CloseAndCommit", handle);
  await completion(browser, state, "Idle");
}

async function changeJob(browser, subscription, machine) {
  const { nodeId, name } = machine;
  const startTime = new Date();
  const values = await browser.find(nodeId, "imm:Jobs/general:ActiveJobValues");
  const active = await browser.find(nodeId, "imm:Jobs/general:ActiveJob");
  const transfer = await browser.find(nodeId, TRANSFER);
  const state = async () => (await browser.read(nodeId, ITEM_STATE)).text;
  const fields = ["JobName", "JobCycleCounter", "CurrentLotName"].map((each) => `general:${each}`);
  const cycles = await browser.events(subscription, nodeId, CYCLE_EVENT, fields);

  await browser.call(values, "general:StopAtCycleEnd");
  await until("the stop", async () => (await state()) !== "Executing");
  const good = number(await browser.read(values, "general:JobGoodPartsCounter"));
  console.log(`stopped ${await browser.read(active, "general:JobName")} at ${good} good parts`);

  const stamp = Date.now() % 1e8;
  const [job, dataSet] = [`JOB${stamp}`, `SET${stamp}`];
  // A real MES would keep this file, and load the new job's own.
  const saved = await saveDataSet(browser, transfer);
  await restoreDataSet(browser, transfer, dataSet, saved);
  await loadJob(browser, machine, job, dataSet);
  await browser.write(values, "general:CurrentLotName", text("LOT-1"));
  const held = [];
  for (const each of ["CustomerName", "MouldId", "Material"]) {
    held.push(await browser.read(active, `general:${each}`));
  }
  console.log(`for ${held.join(", ")}`);

  console.log(`waiting for the operator to start ${name}`); // EUROMAP 77 has no means for that
  const [, cycle, lot] = await until("a cycle", () => cycles.find((event) => event[0] === job));
  console.log(`cycle ${number(cycle)} of ${job}, lot ${lot}: ${await state()}`);

  // What an MES does after it has lost its connection.
  const filter = await browser.filter(CYCLE_EVENT, fields);
  const counter = await browser.find(values, "general:JobPartsCounter");
  const kept = await until("the history", async () => {
    const range = { startTime, endTime: new Date() };
    const { events } = await browser.history(nodeId, new ua.ReadEventDetails({ ...range, filter }));
    const raw = new ua.ReadRawModifiedDetails({ ...range, isReadModified: false });
    const { dataValues } = await browser.history(counter, raw);
    const own = events.filter((event) => event.eventFields[0].value === job);
    const parts = number(dataValues.at(-1)?.value.value);
    return own.length && parts && `${own.length} cycle(s) and ${parts} parts`;
  });
  console.log(`history of ${job}: ${kept}`);
}

async function work(session, chosen) {
  const browser = new Browser(session, await session.readNamespaceArray());
  const machines = await findMachines(browser);
  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 100,
    requestedMaxKeepAliveCount: 20,
    requestedLifetimeCount: 1000,
    publishingEnabled: true,
  });
  if (chosen) {
    const machine = machines.find(({ name }) => name === chosen);
    if (!machine) throw new Error(`there is no machine ${chosen}`);
    return changeJob(browser, subscription, machine);
  }

  const idle = machines.find((machine) => !machine.producing);
  const busy = machines.find((machine) => machine.producing);
  if (!idle || !busy) throw new Error("this needs one machine that produces, and an idle one");
  const cycles = await browser.events(subscription, busy.nodeId, CYCLE_EVENT, [
    "general:JobName",
    "general:JobCycleCounter",
    "general:CycleTime",
  ]);
  const logbook = await browser.events(subscription, idle.nodeId, "general:LogbookEventType", [
    "ua:Message",
    "general:User/general:Id",
  ]);

  const stamp = Date.now() % 1e8;
  const dataSet = `SET${stamp}`;
  await loadJob(browser, idle, `JOB${stamp}`, dataSet);
  const [message, user] = await until("a logbook event", () => logbook[0]);
  console.log(`logbook of ${idle.name}: ${message.text} (user "${user}")`);

  const transfer = await browser.find(idle.nodeId, TRANSFER);
  const saved = await saveDataSet(browser, transfer);
  console.log(`saved ${saved.length} bytes from ${idle.name}`);
  await restoreDataSet(browser, transfer, dataSet, saved);
  if (!saved.equals(await saveDataSet(browser, transfer))) throw new Error("the settings differ");
  console.log(`restored them to ${idle.name}, and read the same back`);

  const [job, cycle, time] = await until("a cycle event", () => cycles[0]);
  console.log(`cycle ${number(cycle)} of job ${job} on ${busy.name}: ${time} ms`);
}

async function main(endpoint = "opc.tcp://127.0.0.1:4840", machine = "") {
  const client = ua.OPCUAClient.create({
    endpointMustExist: false,
    securityMode: ua.MessageSecurityMode.SignAndEncrypt,
    securityPolicy: ua.SecurityPolicy.Basic256Sha256,
    connectionStrategy: { maxRetry: 2 },
  });
  const { OPCUA_USER: userName, OPCUA_PASSWORD: password } = process.env;
  const userIdentity = userName
    ? { type: ua.UserTokenType.UserName, userName, password }
    : { type: ua.UserTokenType.Anonymous };
  await client.withSessionAsync({ endpointUrl: endpoint, userIdentity }, (session) => {
    console.log(`connected with ${ua.MessageSecurityMode[session.endpoint.securityMode]}`);
    return work(session, machine);
  });
}

main(process.argv[2], process.argv[3]).catch((error) => {
  console.error(error.message);
  process.exit(1);
});
