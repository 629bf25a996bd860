"""Publishes in a process of its own, and is killed after a chosen step: `python -m ... URL LABEL [STEP]`."""

import os
import signal
import sys

from contrail_core.store import layout, leases, publishing
from tests.store.samples import write

STEPS = {
    "lease taken": (publishing.Draft, "_renew_lease"),
    "frame written": (publishing.Draft, "add_frame"),
    "table written": (publishing.Draft, "write_dataset"),
    "partition complete": (publishing.Draft, "_complete"),
    "pointer set": (layout.Location, "write_group"),
    "old partition half removed": (leases, "_remove"),
}


def remove_half(location, *parts):
    location.fs.rm(location.fs.find(location.path(*parts))[::2])


def die_after(owner, name):
    original = remove_half if name == "_remove" else getattr(owner, name)

    def dying(*arguments):
        original(*arguments)
        os.kill(os.getpid(), signal.SIGKILL)

    setattr(owner, name, dying)


if __name__ == "__main__":
    url, label, *step = sys.argv[1:]
    if step:
        die_after(*STEPS[step[0]])
    write(url, label)
