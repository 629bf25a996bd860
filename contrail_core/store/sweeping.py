"""Clear what replaced results and dead runs left behind."""

from contrail_core.base import leases
from contrail_core.base.files import PARTIAL_PREFIX
from contrail_core.store.layout import LEASE_PREFIX, Location, standing, window_name


def sweep(location: Location) -> None:
    """Remove every partition that is neither current nor being written.

    A writer takes its lease, writes data, sets the pointer and drops the lease. Looking at data, leases and pointers
    in that same order therefore never mistakes a partition on its way to being current for a leftover.
    """
    partitions = set(filter(leases.has_owner, location.names("partitions")))
    being_written = _live_writers(location)
    pointers = location.pointers()
    current = standing(pointers)
    for pointer in pointers:
        if pointer not in current:
            location.remove("current", window_name(pointer.window))
    for name in partitions - being_written - {pointer.partition for pointer in current}:
        location.remove("partitions", name)


def _live_writers(location: Location) -> set[str]:
    alive = set()
    for file in location.names():
        if file.startswith((LEASE_PREFIX, PARTIAL_PREFIX)) and leases.has_owner(file):
            if leases.is_held(location.fs, location.path(file)):
                alive.add(file.removeprefix(LEASE_PREFIX))
            else:
                location.remove(file)
    return alive
