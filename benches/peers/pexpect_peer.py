"""pexpect_peer.py FILE file|pty expect|expect_exact: prints the seconds that pexpect, with its
defaults, needs to find the prompt at the end of FILE."""

import os
import sys
import time
import tty

import pexpect
import pexpect.fdpexpect

path, source, method = sys.argv[1:]
if source == "file":
    child = pexpect.fdpexpect.fdspawn(os.open(path, os.O_RDONLY))
else:
    child = pexpect.spawn("cat", [path], preexec_fn=lambda: tty.setraw(0))
started = time.perf_counter()
assert getattr(child, method)([b"\n=> ", b"panic"], timeout=None) == 0
print(time.perf_counter() - started)
