"""modbus_client.py PORT: pymodbus's RTU client, which prints what unit 1 answers, with noise between."""

import random
import sys

from pymodbus.client import ModbusSerialClient
from pymodbus.pdu import ModbusPDU


def main(path: str) -> None:
    client = ModbusSerialClient(path, baudrate=19200, timeout=20, retries=0)
    assert client.connect()
    print("ready", flush=True)
    noise = random.Random(1)

    def show(answer: ModbusPDU) -> None:
        print(f"exception {answer.exception_code}" if answer.isError() else answer.registers, flush=True)
        assert client.socket is not None
        client.socket.write(noise.randbytes(noise.randrange(1, 600)))

    show(client.read_holding_registers(0, count=3))
    show(client.write_register(1, 65535))
    assert not client.write_registers(2, list(range(123))).isError()
    client.write_register(0, 4881, device_id=0, no_response_expected=True)
    for _ in range(50):
        show(client.read_input_registers(0, count=4))
    show(client.read_holding_registers(125))
    show(client.read_coils(0))


if __name__ == "__main__":
    main(sys.argv[1])
