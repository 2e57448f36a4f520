/* A Modbus server that shares no code with pymodbus. Holding register n holds n, input registers
 * hold floats 0.5, 1.5, ... with the low word first, and every third coil is set.
 * With `noisy`, it serves TCP, and holding registers are probes that read anew for each request.
 * Usage: libmodbus_server tcp|noisy PORT [LAST_PORT] | rtu DEVICE */
#include <modbus/modbus.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum { SIZE = 2000, MOST_SOCKETS = 1000 };

static int is_noisy;

/* In tenths of a degree: 40 to 95 degrees, and noise with a standard deviation of 0.2. */
static void read_probes(modbus_mapping_t *memory, const uint8_t *pdu) {
    int first = pdu[1] << 8 | pdu[2];
    int count = pdu[3] << 8 | pdu[4];
    for (int n = first; n < first + count && n < SIZE; n++)
        memory->tab_registers[n] = 400 + n * 211 % 550 + rand() % 5 - rand() % 5;
}

static int answer(modbus_t *link, modbus_mapping_t *memory) {
    uint8_t request[MODBUS_MAX_ADU_LENGTH];
    int length = modbus_receive(link, request);
    if (length > 0 && is_noisy) read_probes(memory, request + modbus_get_header_length(link));
    return length > 0 ? modbus_reply(link, request, length, memory) : length;
}

static void serve_tcp(int first_port, int last_port, modbus_mapping_t *memory) {
    static struct pollfd sockets[MOST_SOCKETS];
    modbus_t *link = NULL;
    int count = 0;
    for (int port = first_port; port <= last_port; port++) {
        link = modbus_new_tcp("127.0.0.1", port);
        sockets[count] = (struct pollfd){modbus_tcp_listen(link, 16), POLLIN, 0};
        if (sockets[count++].fd < 0) exit(1);
    }
    int listeners = count;
    puts("ready");
    while (poll(sockets, count, -1) > 0) {
        for (int n = count - 1; n >= 0; n--) {
            if (!sockets[n].revents) continue;
            if (n < listeners) {
                if (count == MOST_SOCKETS) exit(1);
                sockets[count++] = (struct pollfd){accept(sockets[n].fd, NULL, NULL), POLLIN, 0};
                continue;
            }
            modbus_set_socket(link, sockets[n].fd);
            if (answer(link, memory) < 0) {
                close(sockets[n].fd);
                sockets[n] = sockets[--count];
            }
        }
    }
}

int main(int argc, char **argv) {
    if (argc < 3) return 2;
    setbuf(stdout, NULL);
    modbus_mapping_t *memory = modbus_mapping_new(SIZE, SIZE, SIZE, SIZE);
    for (int n = 0; n < SIZE; n++) {
        float number = n / 2 + 0.5f;
        uint32_t bits;
        memcpy(&bits, &number, sizeof bits);
        memory->tab_input_registers[n] = n % 2 ? bits >> 16 : bits & 0xFFFF;
        memory->tab_registers[n] = n;
        memory->tab_bits[n] = n % 3 == 0;
        memory->tab_input_bits[n] = n % 3 != 0;
    }
    is_noisy = strcmp(argv[1], "noisy") == 0;
    if (is_noisy || strcmp(argv[1], "tcp") == 0) {
        serve_tcp(atoi(argv[2]), atoi(argv[argc - 1]), memory);
        return 1;
    }
    modbus_t *link = modbus_new_rtu(argv[2], 19200, 'N', 8, 1);
    modbus_set_slave(link, 1);
    if (modbus_connect(link) < 0) return 1;
    puts("ready");
    for (;;) answer(link, memory);
}
