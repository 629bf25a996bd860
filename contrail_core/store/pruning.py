"""Drop the images of old days."""

import json
import os

from contrail_core.base.geometry.extent import TimeLike, as_time
from contrail_core.store import leases
from contrail_core.store.layout import Location
from contrail_core.store.publishing import writing_to
from contrail_core.store.reading import open_store

_IMAGES = ("masks", "pictures")


def prune(store: str | os.PathLike[str], images_before: TimeLike) -> dict[str, int]:
    """Drop the masks and pictures of old days, which take nearly all of a store's room, and keep every table.

    It may be killed at any moment: each day then has all its images or none, and the next call finishes the work.

    Args:
        store: A folder or an `s3://` URL.
        images_before: A UTC day. It keeps its images, as do later days and a partition that reaches into it.

    Returns:
        The number of `partitions` that were pruned, and the `bytes` that were freed.

    Examples:
        >>> _ = result.to_store("old.zarr")
        >>> cc.prune("old.zarr", images_before="2024-05-01")["partitions"]
        1
    """
    cut, location, writer = as_time(images_before), Location(store), leases.new_owner()
    old = [it for it in open_store(store).partitions if it.window.end <= cut]
    freed = {"partitions": 0, "bytes": 0}
    with writing_to(store):
        for partition in old:
            if not (partition.has("masks") or partition.is_pruned):
                continue
            folders = [("partitions", partition.name, name) for name in _IMAGES]
            size = sum(location.fs.du(path) for it in folders if location.fs.exists(path := location.path(*it)))
            if not partition.is_pruned:
                location.mark_as_store(writer)
                _forget_images(location, partition.name, writer)
            for folder in folders:
                location.remove(*folder)
            freed = {"partitions": freed["partitions"] + (size > 0), "bytes": freed["bytes"] + size}
    return freed


def _forget_images(location: Location, name: str, writer: str) -> None:
    """In one step, and before any file goes, so that no reader ever meets a part of them."""
    place = ("partitions", name, "zarr.json")
    group = json.loads(location.fs.cat_file(location.path(*place)))
    attributes, listing = group["attributes"], group["consolidated_metadata"]
    attributes |= {"groups": [it for it in attributes["groups"] if it not in _IMAGES], "pruned": True}
    listing["metadata"] = {path: it for path, it in listing["metadata"].items() if path.split("/")[0] not in _IMAGES}
    location.write_whole(place, group, writer)
