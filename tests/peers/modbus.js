// A Modbus TCP server with 100 holding registers. Usage: node modbus.js PORT
const { ServerTCP } = require("modbus-serial");
const memory = [0x42f6, 0xe979, ...Array(98).fill(0)];
const check = (address) => {
  if (address >= memory.length) throw { modbusErrorCode: 2 };
  return address;
};
new ServerTCP(
  {
    getHoldingRegister: (address) => memory[check(address)],
    setRegister: (address, value) => { memory[check(address)] = value; },
  },
  { host: "127.0.0.1", port: Number(process.argv[2]), unitID: 1 },
);
