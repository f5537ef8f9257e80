"""pyserial_peer.py PORT SEND RECEIVE: sends one file while receiving as many bytes into another."""

import sys
import threading
from pathlib import Path

import serial


def main(path: str, send: str, receive: str) -> None:
    data: bytes = Path(send).read_bytes()
    with serial.serial_for_url(path, 115200, timeout=60) as port:
        print("ready", flush=True)
        writer = threading.Thread(target=port.write, args=(data,))
        writer.start()
        Path(receive).write_bytes(port.read(len(data)))
        writer.join()


if __name__ == "__main__":
    main(*sys.argv[1:])
