// An OPC UA client that shares no code with asyncua.
// Usage: node client.js PKI_FOLDER. Each line of input is [command, arguments], and gets a reply.
const readline = require("node:readline");
const opcua = require("node-opcua");

const certificates = new opcua.OPCUACertificateManager({
  rootFolder: process.argv[2],
  automaticallyAcceptUnknownCertificate: true,
});
const { AttributeIds } = opcua;
let client, session, namespace;
let heard = [];

const nodeOf = (name) => new opcua.NodeId(opcua.NodeIdType.STRING, name, namespace);
const plain = (reading) => ({
  value: reading.value.value,
  status: reading.statusCode.name,
  time: reading.sourceTimestamp && reading.sourceTimestamp.getTime() / 1000,
});
const outcome = (promise) =>
  promise.then(
    (result) => (result.statusCode ?? result).name ?? "accepted",
    (error) => error.message.match(/Bad\w+/)?.[0] ?? error.message,
  );
const request = (name, fields) =>
  new Promise((resolve, reject) =>
    session.performMessageTransaction(new opcua[`${name}Request`](fields), (error, response) =>
      error ? reject(error) : resolve(response),
    ),
  );

const commands = {
  async connect({ port, policy = "None", mode, userName, password }) {
    await client?.disconnect();
    client = opcua.OPCUAClient.create({
      clientCertificateManager: certificates,
      securityPolicy: opcua.SecurityPolicy[policy],
      securityMode: mode ?? (policy === "None" ? "None" : "SignAndEncrypt"),
      connectionStrategy: { maxRetry: 0 },
      transportTimeout: 60000,
      defaultTransactionTimeout: 60000,
    });
    await client.connect(`opc.tcp://127.0.0.1:${port}`);
    const user = userName && { type: opcua.UserTokenType.UserName, userName, password };
    session = await client.createSession(user);
    namespace = (await session.readNamespaceArray()).indexOf("urn:heatledger:results");
    return { namespace };
  },

  async endpoints() {
    return (await client.getEndpoints()).map((endpoint) => ({
      policy: endpoint.securityPolicyUri.split("#")[1],
      mode: opcua.MessageSecurityMode[endpoint.securityMode],
      logins: endpoint.userIdentityTokens.map((token) => opcua.UserTokenType[token.tokenType]),
      certificate: endpoint.serverCertificate?.toString("hex"),
    }));
  },

  async read({ names }) {
    const readings = await session.read(names.map((name) => ({ nodeId: nodeOf(name) })));
    return Object.fromEntries(names.map((name, place) => [name, plain(readings[place])]));
  },

  // The variables that a user finds under these browse names, and their units.
  async browse({ path }) {
    let children = (await session.browse("ObjectsFolder")).references;
    for (const name of path) {
      const found = children.find((child) => child.browseName.name === name);
      children = (await session.browse(found.nodeId)).references;
    }
    const variables = {};
    for (const child of children.filter((own) => own.nodeClass === opcua.NodeClass.Variable)) {
      const { engineeringUnits: unit } = await opcua.readUAAnalogItem(session, child.nodeId);
      variables[child.browseName.name] = {
        node: child.nodeId.toString(),
        unit: unit && { id: unit.unitId, symbol: unit.displayName.text },
      };
    }
    return variables;
  },

  async subscribe({ name, deadband }) {
    const subscription = await session.createSubscription2({ requestedPublishingInterval: 50 });
    const filter = new opcua.DataChangeFilter({
      trigger: opcua.DataChangeTrigger.StatusValue,
      deadbandType: opcua.DeadbandType.Absolute,
      deadbandValue: deadband,
    });
    await subscription.setPublishingMode(true);
    const item = opcua.ClientMonitoredItem.create(
      subscription,
      { nodeId: nodeOf(name), attributeId: AttributeIds.Value },
      { queueSize: 10, filter },
      opcua.TimestampsToReturn.Both,
    );
    heard = [];
    item.on("changed", (reading) => heard.push(plain(reading)));
    return null;
  },

  heard: async () => heard,

  // Each way in which a client can ask for a change, and what the server says to it.
  async change({ name }) {
    const nodeId = nodeOf(name);
    const write = (node, attributeId, dataType, value) =>
      session.write({ nodeId: node, attributeId, value: { value: { dataType, value } } });
    const link = { sourceNodeId: nodeId, referenceTypeId: "i=35", targetNodeId: "i=85" };
    const attempts = {
      value: () => write(nodeId, AttributeIds.Value, "Double", 1),
      accessLevel: () => write(nodeId, AttributeIds.AccessLevel, "Byte", 3),
      diagnostics: () => write("i=2294", AttributeIds.Value, "Boolean", true),
      call: () => session.call({ objectId: "i=2253", methodId: "i=11492" }),
      addNodes: () => request("AddNodes", { nodesToAdd: [{ parentNodeId: "i=85" }] }),
      deleteNodes: () => request("DeleteNodes", { nodesToDelete: [{ nodeId }] }),
      addReferences: () => request("AddReferences", { referencesToAdd: [link] }),
      deleteReferences: () => request("DeleteReferences", { referencesToDelete: [link] }),
      historyUpdate: () => request("HistoryUpdate", {}),
      registerServer: () => request("RegisterServer", { server: { serverUri: "urn:other" } }),
    };
    const outcomes = {};
    for (const [kind, attempt] of Object.entries(attempts)) outcomes[kind] = await outcome(attempt());
    return outcomes;
  },

  // Reads as fast as the server answers, with several requests under way.
  async hurry({ names, seconds }) {
    const end = Date.now() + 1000 * seconds;
    let count = 0;
    const reader = async () => {
      for (; Date.now() < end; count++) await commands.read({ names });
    };
    await Promise.all(Array.from({ length: 8 }, reader));
    return count;
  },
};

async function main() {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [command, options] = JSON.parse(line);
    const reply = await commands[command](options).catch((error) => ({ error: error.message }));
    console.log(`\nreply ${JSON.stringify(reply)}`);
  }
  process.exit();
}

main();
