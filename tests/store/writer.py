"""Publishes in a process of its own, and is killed after a chosen step."""

import multiprocessing
import os
import signal

from contrail_core.store import layout, leases, publishing
from tests.store.samples import write

STEPS = {
    "lease taken": (leases.StoreLease, "keep"),
    "frame written": (publishing.Draft, "add_frame"),
    "table written": (publishing.Draft, "write_dataset"),
    "partition complete": (publishing.Draft, "_complete"),
    "pointer set": (layout.Location, "write_group"),
    "old partition half removed": (layout.Location, "remove"),
}


def remove_half(location, *parts):
    location.fs.rm(location.fs.find(location.path(*parts))[::2])


def die_after(owner, name):
    original = remove_half if name == "remove" else getattr(owner, name)

    def dying(*arguments):
        original(*arguments)
        os.kill(os.getpid(), signal.SIGKILL)

    setattr(owner, name, dying)


def write_and_die(environment, url, label, step):
    os.environ.update(environment)
    if step:
        die_after(*STEPS[step])
    write(url, label)


def start_writer(url, label, step=None):
    multiprocessing.set_forkserver_preload(["contrail_core.store.publishing", "contrail_core.store.result", "pytest"])
    arguments = (dict(os.environ), url, label, step)
    (process := multiprocessing.get_context("forkserver").Process(target=write_and_die, args=arguments)).start()
    return process


def exit_code(process):
    process.join()
    return process.exitcode
