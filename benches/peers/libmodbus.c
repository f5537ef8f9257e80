/* libmodbus PORT COUNT: reads a register COUNT times, each after a gap of 1750 us, and prints the seconds. */

#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

int main(int argc, char **argv) {
    modbus_t *bus = argc == 3 ? modbus_new_rtu(argv[1], 115200, 'N', 8, 1) : NULL;
    if (!bus || modbus_set_slave(bus, 1) || modbus_set_response_timeout(bus, 30, 0) || modbus_connect(bus)) {
        perror("libmodbus");
        return 1;
    }
    double started = now();
    for (int left = atoi(argv[2]); left > 0; left--) {
        uint16_t value = 0;
        usleep(1750);
        if (modbus_read_registers(bus, 0, 1, &value) != 1 || value != 42) {
            perror("libmodbus");
            return 1;
        }
    }
    printf("%f\n", now() - started);
    modbus_close(bus);
    return 0;
}
