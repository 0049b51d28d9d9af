// A Modbus RTU server on libmodbus, with the memory of modbus.js. Usage: modbus_rtu LINK
// It opens a pseudo-terminal and puts a link to the client's end at LINK.
#include <modbus/modbus.h>
#include <pty.h>
#include <unistd.h>

int main(int argc, char **argv) {
  int ours, theirs;
  struct termios raw = {0};
  cfmakeraw(&raw);
  if (argc != 2 || openpty(&ours, &theirs, NULL, &raw, NULL) || symlink(ttyname(theirs), argv[1])) return 1;

  modbus_mapping_t *memory = modbus_mapping_new(2, 2, 100, 5);
  memory->tab_bits[0] = memory->tab_input_bits[1] = 1;
  memory->tab_registers[0] = 0x42F6;
  memory->tab_registers[1] = 0xE979;
  const uint16_t inputs[] = {0xFFFF, 0xFFFE, 0x7FFF, 0x7FC0, 0};
  for (int i = 0; i < 5; i++) memory->tab_input_registers[i] = inputs[i];

  modbus_t *server = modbus_new_rtu(argv[1], 19200, 'N', 8, 1);
  modbus_set_slave(server, 7);
  modbus_set_socket(server, ours);
  uint8_t request[MODBUS_RTU_MAX_ADU_LENGTH];
  for (int size; (size = modbus_receive(server, request)) >= 0;)
    if (size) modbus_reply(server, request, size, memory);
  return 1;
}
