"""Cut a store's frames and masks into tiles that a user can correct and then train on."""

import io
import logging
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from contrail_core.base.errors import InputError
from contrail_core.base.files import written_whole
from contrail_core.base.frame import ASH_BANDS, STORED_CUT, ash_rgb
from contrail_core.base.geometry.extent import iso
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.read.imagery import Scan, find_scans, read_frame
from contrail_core.store.reading import Store
from contrail_core.store.result import Result
from contrail_core.training.tiles import SHIFT_ENTRY, TILE_PX, to_bytes

logger = logging.getLogger(__name__)

MAX_TILES = 500
_LEAST_SEEN_SHARE = 0.5  # of the part of a tile that is on the grid


def write_tiles(store: Store, folder: Path, imagery: Sequence[str] = (), max_tiles: int = MAX_TILES) -> int:
    """Write NAME.png in the ash colours and NAME.mask.png for `contrail train`, and return the number of tiles.

    The frames are read again from `imagery`, or else from the files that the store was made from. Where there are more
    than `max_tiles`, a random sample is written.
    """
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        cause = "is not an empty folder, and corrected tiles must not be overwritten."
        raise InputError(folder, cause, "Give --to the name of a new folder.")
    places = pd.DataFrame(list(_places(store)), columns=["partition", "frame", "top", "left"])
    if places.empty:
        raise InputError(store.url, "was not made from imagery.", "Give a store that contrail detect or run made.")
    if len(places) > max_tiles:
        logger.info("Taking %d of the store's %d tiles; --max-tiles takes more.", max_tiles, len(places))
        places = places.sample(max_tiles, random_state=0).sort_index()
    written = sum(
        _write_partition(store.partitions[number], wanted, imagery, folder)
        for number, wanted in places.groupby("partition")
    )
    if written < len(places):
        logger.info("Left out %d tiles of which less than half was seen.", len(places) - written)
    return written


def _places(store: Store) -> Iterator[tuple[int, ...]]:
    for number, partition in enumerate(store.partitions):
        if partition.grid is not None:
            frames = range(len(partition.table("frames", ["frame_time"])))
            yield from product([number], frames, *map(_starts, partition.grid.shape))


def _starts(size: int) -> list[int]:
    """Tiles overlap a little, so that the last ends at the grid's edge."""
    return np.linspace(0, max(size - TILE_PX, 0), -(-size // TILE_PX)).round().astype(int).tolist()


def _write_partition(partition: Result, places: pd.DataFrame, imagery: Sequence[str], folder: Path) -> int:
    masks, grid, written = partition.masks(), partition.grid, 0
    assert masks is not None
    assert grid is not None
    settings = Settings.model_validate({"imagery": partition.record.settings.get("imagery", {})})
    scans = _scans_by_time(partition, imagery, settings)
    for index, corners in places.groupby("frame"):
        time, probability = pd.Timestamp(masks.time.values[index]), masks.probability[index].to_numpy()
        if time in scans:
            ash = ash_rgb(read_frame(scans[time], grid, ASH_BANDS, settings).kelvin)
        else:
            ash = _stored_picture(partition, index, grid, time)
        for top, left in zip(corners.top, corners.left, strict=True):
            area = slice(top, top + TILE_PX), slice(left, left + TILE_PX)
            seen = np.isfinite(probability[area]) & np.isfinite(ash[area]).all(axis=-1)
            if seen.mean() >= _LEAST_SEEN_SHARE:
                lon, lat = grid.lonlat(top + seen.shape[0] / 2, left + seen.shape[1] / 2)
                entries = {"time": iso(time), "longitude": f"{lon:.3f}", "latitude": f"{lat:.3f}"}
                path = folder / f"{time:%Y%m%dT%H%M%S}-y{top:04d}-x{left:04d}.png"
                _write_tile(path, ash[area], probability[area] > STORED_CUT, seen, entries)
                written += 1
    return written


def _scans_by_time(partition: Result, imagery: Sequence[str], settings: Settings) -> dict[pd.Timestamp, Scan]:
    try:
        paths = imagery or partition.record.inputs.get("imagery", [])
        scans = find_scans(paths, ASH_BANDS, settings, Ledger(), partition.window) if paths else []
    except InputError as error:
        if imagery:
            raise
        logger.warning("%s %s", error.source, error.cause)
        return {}
    return {scan.time: scan for scan in scans}


def _stored_picture(partition: Result, index: int, grid: Grid, time: pd.Timestamp) -> np.ndarray:
    jpeg = partition.ash_jpeg(index) if "imagery" in partition.record.inputs else b""
    picture = np.asarray(Image.open(io.BytesIO(jpeg))) if jpeg else np.empty(0)
    if picture.shape[:2] != grid.shape:
        cause = f"keeps no picture of {iso(time)} at full size, and that frame's imagery was not found."
        raise InputError(partition.url, cause, "Name the satellite's files with --imagery.")
    logger.warning("The tiles of %s come from the store's JPEG picture. With --imagery they are exact.", iso(time))
    return picture / 255


def _write_tile(path: Path, ash: np.ndarray, mask: np.ndarray, seen: np.ndarray, entries: dict[str, str]) -> None:
    """What was not seen takes the tile's mean colour, and is no contrail."""
    picture, label = np.full((TILE_PX, TILE_PX, 3), ash[seen].mean(axis=0)), np.zeros((TILE_PX, TILE_PX))
    rows, columns = np.nonzero(seen)
    picture[rows, columns], label[rows, columns] = ash[seen], mask[seen]
    # The picture carries the entries, since an editor may drop those of the mask that it saves.
    text = PngInfo()
    for name, value in (entries | {SHIFT_ENTRY: "0"}).items():
        text.add_text(name, value)
    with written_whole(path.with_suffix(".mask.png")) as scratch:
        Image.fromarray(to_bytes(label)).save(scratch)
    with written_whole(path) as scratch:
        Image.fromarray(to_bytes(picture)).save(scratch, pnginfo=text)
