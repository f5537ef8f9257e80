"""cables.py COMMAND...: runs Wine's server and COMMAND, and makes COM ports on ptys for it.

COMMAND connects to the address in STOPBIT_CABLES, sends one line of words with tabs between them,
and gets one line back:

    plug [NAME]   The name of a new port. The socket is then the far end of its cable, and
                  closing it pulls the plug.
    loop [NAME]   The same, but what the port sends comes back to it.
    unplug NAME   An empty line, once the port is gone.
    speed NAME    The pty's speed.
    handles NAME  How many times Wine has the pty open.
    console PROGRAM [ARGUMENT...]
                  An empty line. The socket is then the keyboard and screen of the program's
                  console, and `exit` and the status are the last that it shows.

A call that Wine lacks may never return, so COMMAND is ended after STOPBIT_WINE_SECONDS, 300 by default.
"""

import asyncio
import contextlib
import fcntl
import itertools
import os
import socket
import struct
import sys
import termios
import tty
from pathlib import Path

PREFIX = Path(os.environ["WINEPREFIX"])
TCGETS2, SIOCSIFFLAGS, IFF_UP = 0x802C542A, 0x8914, 1
CHUNK = 4096
LIMIT = int(os.environ.get("STOPBIT_WINE_SECONDS", "300"))


async def pump(source: int, sink: int) -> None:
    """Copies until `source` ends. It holds one chunk at most, so a full sink stalls the source."""
    loop = asyncio.get_running_loop()
    ready = asyncio.Event()
    held = b""
    try:
        while True:
            try:
                held = held or os.read(source, CHUNK)
                if not held:
                    return
                held = held[os.write(sink, held) :]
                await asyncio.sleep(0)
            except BlockingIOError:
                ready.clear()
                if held:
                    loop.add_writer(sink, ready.set)
                else:
                    loop.add_reader(source, ready.set)
                await ready.wait()
                loop.remove_reader(source)
                loop.remove_writer(sink)
    except ConnectionError:
        pass
    finally:
        loop.remove_reader(source)
        loop.remove_writer(sink)


class Cable:
    """A pty that Wine knows as the port `name`, until `far` ends or the task is cancelled."""

    def __init__(self, name: str, far: socket.socket, looped: bool) -> None:
        self.link = PREFIX / "dosdevices" / name.lower()
        # We keep the slave open too, so that the cable outlasts each use of the port.
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        os.set_blocking(self.master, False)
        self.link.symlink_to(os.ttyname(self.slave))
        self.task = asyncio.create_task(self.carry(far, looped))

    async def carry(self, far: socket.socket, looped: bool) -> None:
        outward = pump(self.master, self.master if looped else far.fileno())
        pumps = [asyncio.create_task(outward), asyncio.create_task(pump(far.fileno(), self.master))]
        try:
            done, _ = await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in pumps:
                task.cancel()
            await asyncio.wait(pumps)
            self.link.unlink()
            os.close(self.master)
            os.close(self.slave)

    def speed(self) -> int:
        return int.from_bytes(fcntl.ioctl(self.slave, TCGETS2, bytes(44))[-4:], sys.byteorder)

    def handles(self, process: int) -> int:
        count = 0
        for descriptor in Path(f"/proc/{process}/fd").iterdir():
            with contextlib.suppress(FileNotFoundError):
                count += os.readlink(descriptor) == os.ttyname(self.slave)
        return count


async def on_a_console(command: list[str], user: socket.socket) -> int:
    """Wine makes a console of the terminal that a program is started on."""
    master, slave = os.openpty()
    termios.tcsetwinsize(slave, (50, 200))
    os.set_blocking(master, False)
    program = await asyncio.create_subprocess_exec(
        "setsid", "--ctty", "wine", *command, stdin=slave, stdout=slave, stderr=slave
    )
    ends = (master, user.fileno())
    pumps = [asyncio.create_task(pump(*way)) for way in (ends, ends[::-1])]
    status = await program.wait()
    for task in pumps:
        task.cancel()
    await asyncio.wait(pumps)
    with contextlib.suppress(BlockingIOError):
        user.send(os.read(master, CHUNK))
    os.close(master)
    os.close(slave)
    return status


class Bench:
    """All the cables."""

    def __init__(self, wineserver: int) -> None:
        self.wineserver = wineserver
        self.cables: dict[str, Cable] = {}
        self.names = (f"COM{number}" for number in itertools.count(10))

    async def listen(self, listener: socket.socket) -> None:
        async with asyncio.TaskGroup() as clients:
            while True:
                client, _ = await asyncio.get_running_loop().sock_accept(listener)
                clients.create_task(self.serve(client))

    async def serve(self, client: socket.socket) -> None:
        loop = asyncio.get_running_loop()

        async def reply(answer: object) -> None:
            await loop.sock_sendall(client, f"{answer}\n".encode())

        with client, contextlib.suppress(ConnectionError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            request = b""
            while (byte := await loop.sock_recv(client, 1)) not in (b"\n", b""):
                request += byte
            match request.decode().split("\t"):
                case ["plug" | "loop" as kind, *names]:
                    name = names[0] if names else next(self.names)
                    cable = self.cables[name] = Cable(name, client, kind == "loop")
                    await reply(name)
                    await asyncio.wait([cable.task])
                    if not cable.task.cancelled():
                        cable.task.result()
                case ["unplug", name]:
                    self.cables[name].task.cancel()
                    await asyncio.wait([self.cables[name].task])
                    await reply("")
                case ["speed", name]:
                    await reply(self.cables[name].speed())
                case ["handles", name]:
                    await reply(self.cables[name].handles(self.wineserver))
                case ["console", *command]:
                    await reply("")
                    await reply(f"exit {await on_a_console(command, client)}")
                case _:
                    raise ValueError(f"no such request: {request!r}")


async def start_wineserver() -> int:
    # In the background it would lead a session, take the first port as its terminal, and die of
    # the SIGHUP when that is unplugged.
    server = await asyncio.create_subprocess_exec(
        "/usr/lib/wine/wineserver64", "--foreground", "--persistent"
    )
    # The network is ours alone, so the first socket to listen is the server's.
    while " 00010000 " not in Path("/proc/net/unix").read_text():
        if server.returncode is not None:
            sys.exit("wineserver did not start")
        await asyncio.sleep(0.01)
    return server.pid


async def main() -> None:
    with socket.socket() as listener:
        fcntl.ioctl(listener, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
        for buffer in socket.SO_RCVBUF, socket.SO_SNDBUF:
            listener.setsockopt(socket.SOL_SOCKET, buffer, 4 * CHUNK)
        listener.bind(("127.0.0.1", 0))
        listener.listen()
        listener.setblocking(False)
        os.environ["STOPBIT_CABLES"] = f"127.0.0.1:{listener.getsockname()[1]}"
        bench = Bench(await start_wineserver())
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(bench.listen(listener))
            command = await asyncio.create_subprocess_exec(*sys.argv[1:])
            # This is the namespace's first process, so all the others end with it.
            try:
                status = await asyncio.wait_for(command.wait(), LIMIT)
            except TimeoutError:
                print(f"{sys.argv[1:]} has not ended after {LIMIT} s", file=sys.stderr, flush=True)
                status = 124
            os._exit(status if status >= 0 else 128 - status)


asyncio.run(main())
