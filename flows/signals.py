"""Ctrl-C and SIGTERM end a command at once, and leave none of its processes behind."""

import atexit
import logging
import os
import signal
import sys
import threading
from contextlib import suppress
from types import FrameType

# Time to drop a draft and to mark the flow run as crashed. A download or a solver in a thread is not waited for.
_GRACE_S = 3.0


def end_promptly_on_signals() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)


def reclaim_sigterm() -> None:
    """A flow's engine takes SIGTERM over, and would wait for every download under way."""
    if signal.getsignal(signal.SIGINT) is _interrupt and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, _interrupt)


def _interrupt(number: int, _frame: FrameType | None) -> None:
    import psutil

    # Listed now, because a grandchild whose parent ends first can no longer be found.
    started = psutil.Process().children(recursive=True)

    def end(*_: object) -> None:
        for process in (*started, *psutil.Process().children(recursive=True)):
            with suppress(psutil.Error):
                process.kill()
        with suppress(OSError):
            os.write(sys.stderr.fileno(), b"Interrupted.\n")
        os._exit(128 + number)

    logging.disable()  # libraries that are cut off report it with tracebacks
    signal.signal(signal.SIGINT, end)
    atexit.register(end)
    deadline = threading.Timer(_GRACE_S, end)
    deadline.daemon = True
    deadline.start()
    raise KeyboardInterrupt
