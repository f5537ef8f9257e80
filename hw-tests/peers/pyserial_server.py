"""pyserial_server.py PTY: serves it to one client with pyserial's PortManager, and prints the TCP port."""

import socket
import sys
import threading
from types import SimpleNamespace

import serial
import serial.rfc2217


class Pty(serial.Serial):
    """A pty has no modem lines, so this one makes them up."""

    cts = dsr = True
    cd = ri = False

    def _update_dtr_state(self) -> None:
        pass

    def _update_rts_state(self) -> None:
        pass


def main(path: str) -> None:
    port = Pty(path, 115200)
    listener = socket.create_server(("127.0.0.1", 0))
    print(listener.getsockname()[1], flush=True)
    client, _ = listener.accept()
    sending = threading.Lock()

    def send(data: bytes) -> None:
        with sending:
            client.sendall(data)

    manager = serial.rfc2217.PortManager(port, SimpleNamespace(write=send))

    def pass_input() -> None:
        while True:
            send(b"".join(manager.escape(port.read(port.in_waiting or 1))))

    threading.Thread(target=pass_input, daemon=True).start()
    while data := client.recv(4096):
        port.write(b"".join(manager.filter(data)))


if __name__ == "__main__":
    main(*sys.argv[1:])
