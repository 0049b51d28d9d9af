// A Modbus TCP server with a few values in each table. Usage: node modbus.js PORT
const { ServerTCP } = require("modbus-serial");
const coils = [true, false];
const discrete = [false, true];
const holding = [0x42f6, 0xe979, ...Array(98).fill(0)];
const input = [0xffff, 0xfffe, 0x7fff, 0x7fc0, 0];
const check = (table, address) => {
  if (address >= table.length) throw { modbusErrorCode: 2 };
  return address;
};
const get = (table) => (address) => table[check(table, address)];
const set = (table) => (address, value) => { table[check(table, address)] = value; };
new ServerTCP(
  {
    getCoil: get(coils), setCoil: set(coils),
    getDiscreteInput: get(discrete),
    getHoldingRegister: get(holding), setRegister: set(holding),
    getInputRegister: get(input),
  },
  { host: "127.0.0.1", port: Number(process.argv[2]), unitID: 1 },
);
