"""Store CoCiP's result inside the partition that it was made for, so that it goes when that is replaced."""

from collections.abc import Mapping
from contextlib import closing

import pandas as pd

from contrail_core.base.errors import ContrailError
from contrail_core.store import leases
from contrail_core.store.encoding import plain_dataset
from contrail_core.store.layout import COCIP_POINTER, Pointer
from contrail_core.store.partition import Partition
from contrail_core.store.publishing import Draft, writing_to
from contrail_core.store.record import Record
from contrail_core.store.result import Result


def store_cocip(partition: Partition, tables: Mapping[str, pd.DataFrame], record: Record) -> Result:
    """It replaces an earlier one in one step. `tables` are `cocip`, and the further columns of the partition's own."""
    draft = _CocipDraft(partition, record)
    with writing_to(partition.location.url), closing(draft):
        draft.write_table("cocip", tables["cocip"])
        for name in ("stretches", "flights"):
            draft.write_dataset(name, plain_dataset(tables[name], name))
        draft.attach()
    return Result.stored(partition.location, draft.target)


class _CocipDraft(Draft):
    def __init__(self, partition: Partition, record: Record) -> None:
        super().__init__(partition.location, partition.window, partition.box, record)
        self.target = Pointer(partition.name, partition.window, partition.box)
        self.folder = f"{partition.name}/{COCIP_POINTER}-{self.name}"

    def attach(self) -> None:
        location, partition = self.location, ("partitions", self.target.partition)
        self._complete()
        self.lease.require()
        location.write_group((*partition, COCIP_POINTER), {"partition": self.folder}, self.name)
        if self.target.partition not in [pointer.partition for pointer in location.current()]:
            cause = f"got another result for {self.window} while CoCiP ran, which makes its result stale."
            raise ContrailError(location.url, cause, "Run contrail cocip again.")
        # Folders, leases and then the pointer, for the reason that `sweep` gives.
        folders = [name for name in location.names(*partition) if name.startswith(f"{COCIP_POINTER}-")]
        being_written = {f"{COCIP_POINTER}-{name}" for name in leases.live_writers(location)}
        current = (location.read_attributes(*partition, COCIP_POINTER) or {}).get("partition", "")
        for name in set(folders) - being_written - {current.rpartition("/")[2]}:
            location.remove(*partition, name)
