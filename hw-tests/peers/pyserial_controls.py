"""pyserial_controls.py URL: lowers DTR, waits for CTS to fall, then sends a break and "done"."""

import sys
import time

import serial


def main(url: str) -> None:
    with serial.serial_for_url(url, 74880, bytesize=7, parity="E", stopbits=2) as port:
        port.dtr = False
        assert port.cts and port.dsr and port.cd and not port.ri
        print("ready", flush=True)
        while port.cts:
            time.sleep(0.01)
        port.send_break(0.05)
        port.write(b"done")


if __name__ == "__main__":
    main(*sys.argv[1:])
