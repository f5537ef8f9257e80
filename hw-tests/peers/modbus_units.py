"""modbus_units.py PORT: pymodbus RTU units 1 to 3. Register N of 1000 of unit U holds 10000 * U + N.

The reply that holds a register from 900 on is sent 1.2 s late.
"""

import asyncio
import sys
import time

from pymodbus.server import ModbusSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice


def unit(number: int) -> SimDevice:
    values = [10000 * number + register for register in range(1000)]
    return SimDevice(number, [SimData(0, values=values, datatype=DataType.REGISTERS)])


def delay(sending: bool, packet: bytes) -> bytes:
    if sending and packet[1] == 3 and int.from_bytes(packet[3:5], "big") % 10000 >= 900:
        time.sleep(1.2)
    return packet


async def main(path: str) -> None:
    units = [unit(number) for number in (1, 2, 3)]
    server = ModbusSerialServer(units, port=path, baudrate=115200, trace_packet=delay)
    await server.serve_forever(background=True)
    print("ready", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
