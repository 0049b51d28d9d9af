// An OPC UA server that enforces small batches. Usage: node opcua.js PORT FOLDER
require("os").hostname = () => "localhost"; // keeps name look-ups local
const ua = require("node-opcua");
const store = (name) => new ua.OPCUACertificateManager({ rootFolder: `${process.argv[3]}/${name}` });
(async () => {
  const server = new ua.OPCUAServer({
    host: "127.0.0.1", hostname: "127.0.0.1", port: Number(process.argv[2]),
    registerServerMethod: ua.RegisterServerMethod.HIDDEN,
    serverCertificateManager: store("server"), userCertificateManager: store("user"),
    serverCapabilities: { operationLimits: { maxNodesPerRead: 2, maxNodesPerWrite: 2 } },
  });
  await server.initialize();
  const space = server.engine.addressSpace.registerNamespace("urn:test");
  const types = "Boolean SByte Byte Int16 UInt16 Int32 UInt32 Int64 UInt64 Float Double".split(" ");
  for (const [name, dataType, status] of [
    ...types.map((type) => [type, type, "Good"]),
    ["uncertain", "Double", "UncertainLastUsableValue"], ["bad", "Double", "BadSensorFailure"],
  ]) {
    space.addVariable({ browseName: name, nodeId: `s=${name}`, dataType })
      .setValueFromSource({ dataType, arrayType: "Scalar", value: dataType === "Boolean" ? false : 1 }, ua.StatusCodes[status]);
  }
  await server.start();
})();
