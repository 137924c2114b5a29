// Loads a NodeSet into node-opcua, and prints the plant's variables and some of their properties.
const { AddressSpace, NodeClass, generateAddressSpace, nodesets } = require("node-opcua");

async function main(file) {
  const space = AddressSpace.create();
  await generateAddressSpace(space, [nodesets.standard, file]);
  const index = space.getNamespaceIndex("urn:opcua-bridge:plant");
  const value = (path) => space.findNode(`ns=${index};s=${path}`).readValue().value.value;
  const variables = [];
  (function visit(node) {
    if (node.nodeClass === NodeClass.Variable) variables.push(node.nodeId.value);
    for (const child of [...node.findReferencesAsObject("Organizes"), ...node.getComponents()]) visit(child);
  })(space.rootFolder.objects.getFolderElementByName("Plant"));
  console.log(JSON.stringify({
    variables,
    unit: value("tcu1.Parameters.PV.EngineeringUnits").displayName.text,
    modes: value("imm2.Status.Mode.EnumValues").map((state) => state.displayName.text),
    inputs: value("imm2.LoadJob.InputArguments").map((argument) => argument.name),
  }));
  space.dispose();
}

main(process.argv[2]).catch((error) => { console.error(error); process.exit(1); });
