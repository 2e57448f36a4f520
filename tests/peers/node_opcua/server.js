// A secured OPC UA server that shares no code with asyncua.
// Usage: node server.js PORT PKI_FOLDER SPARE_NAMESPACES LEVEL
const opcua = require("node-opcua");

const [port, pki, spareNamespaces, level] = process.argv.slice(2);

async function main() {
  const certificates = (name) =>
    new opcua.OPCUACertificateManager({
      rootFolder: `${pki}/${name}`,
      automaticallyAcceptUnknownCertificate: true,
    });
  const server = new opcua.OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    registerServerMethod: opcua.RegisterServerMethod.HIDDEN,
    serverCertificateManager: certificates("server"),
    userCertificateManager: certificates("users"),
    securityModes: [opcua.MessageSecurityMode.Sign, opcua.MessageSecurityMode.SignAndEncrypt],
    securityPolicies: ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"].map(
      (name) => opcua.SecurityPolicy[name],
    ),
    allowAnonymous: false,
    userManager: { isValidUser: (name, password) => name === "reader" && password === "hunter2" },
  });
  await server.initialize();

  const space = server.engine.addressSpace;
  for (let n = 0; n < Number(spareNamespaces); n++) {
    // A client that kept the old index would find these and believe them.
    const spare = space.registerNamespace(`urn:spare:${n}`);
    const value = { dataType: "Double", value: -1 };
    spare.addVariable({ browseName: "Level", nodeId: "s=Level", dataType: "Double", value });
  }
  const plant = space.registerNamespace("urn:plant");
  const tank = plant.addObject({ organizedBy: space.rootFolder.objects, browseName: "Tank" });
  plant.addAnalogDataItem({
    componentOf: tank,
    browseName: "Level",
    nodeId: "s=Level",
    dataType: "Double",
    engineeringUnits: opcua.standardUnits.metre,
    engineeringUnitsRange: { low: 0, high: 30 },
    value: { dataType: "Double", value: Number(level) },
  });
  const probes = plant.addVariable({
    componentOf: tank,
    browseName: "Probes",
    nodeId: "s=Probes",
    dataType: "Float",
    valueRank: 1,
  });
  let tick = 0;
  const update = () =>
    probes.setValueFromSource({
      dataType: "Float",
      arrayType: opcua.VariantArrayType.Array,
      value: new Float32Array([50, 60.5, tick++]),
    });
  update();
  setInterval(update, 100);

  await server.start();
  console.log("ready");
}

main();
