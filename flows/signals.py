"""Ctrl-C and SIGTERM end a command at once. Even SIGKILL leaves none of its processes and folders behind for good."""

import atexit
import logging
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType

from contrail_core.base.files import Lease, live_leases

# Time to drop a draft and to mark the flow run as crashed. A download or a solver in a thread is not waited for.
_GRACE_S = 3.0
_FOLDER_PREFIX = "contrail-"
_MARK = "CONTRAIL_STARTED_BY"


class _Interrupt:
    """The signals' handler. It holds the folder of all temporary files, the children's too."""

    def __init__(self) -> None:
        self.temporary: Lease | None = None
        with suppress(OSError):  # many commands need no such file
            self.temporary = Lease(Path(tempfile.gettempdir()), _FOLDER_PREFIX)
            tempfile.tempdir = os.environ["TMPDIR"] = str(self.temporary.folder)

    def __call__(self, number: int, _frame: FrameType | None) -> None:
        import psutil

        # Listed now, because a grandchild whose parent ends first can no longer be found.
        started = psutil.Process().children(recursive=True)

        def end(*_: object) -> None:
            for process in (*started, *psutil.Process().children(recursive=True)):
                with suppress(psutil.Error):
                    process.kill()
            if self.temporary:
                shutil.rmtree(self.temporary.folder, ignore_errors=True)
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


def end_promptly_on_signals() -> None:
    handler = _Interrupt()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)


def reclaim_sigterm() -> None:
    """A flow's engine takes SIGTERM over, and would wait for every download under way."""
    handler = signal.getsignal(signal.SIGINT)
    if isinstance(handler, _Interrupt) and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, handler)


@contextmanager
def watching_over(name: str) -> Iterator[None]:
    """Mark all processes that are started in the block. They end with it, and a watchdog ends them after a SIGKILL.

    Only one process may use a `name` at a time, since it ends whatever is left of the one before.
    """
    kill_marked(name)
    os.environ[_MARK] = name
    line = [sys.executable, "-P", __file__, name, tempfile.gettempdir()]
    with subprocess.Popen(line, stdin=subprocess.PIPE, start_new_session=True):
        try:
            yield
        finally:
            del os.environ[_MARK]


def kill_marked(name: str, spared: Container[int] = ()) -> None:
    """Again and again, since a process may start another while the list is made."""
    import psutil

    def marked() -> list[psutil.Process]:
        found = (it for it in psutil.process_iter(["environ"]) if (it.info["environ"] or {}).get(_MARK) == name)
        return [process for process in found if process.pid != os.getpid() and process.pid not in spared]

    while processes := marked():
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.kill()


if __name__ == "__main__":
    sys.stdin.read()  # returns when the command has ended
    kill_marked(sys.argv[1])
    live_leases(Path(sys.argv[2]).parent, _FOLDER_PREFIX)
