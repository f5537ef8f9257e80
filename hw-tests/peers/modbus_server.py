"""modbus_server.py PORT: a pymodbus RTU server, unit 1, whose register N of 20 holds 100 + N."""

import asyncio
import sys

from pymodbus.server import ModbusSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice


async def main(path: str) -> None:
    registers = SimData(0, values=list(range(100, 120)), datatype=DataType.REGISTERS)
    server = ModbusSerialServer(SimDevice(1, [registers]), port=path, baudrate=19200)
    await server.serve_forever(background=True)
    print("ready", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
