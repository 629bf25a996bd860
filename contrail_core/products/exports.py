"""Export a store's tables and masks, a partition at a time."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.columns import NEATS, TABLES, TONNES, Kind, own_columns
from contrail_core.base.errors import InputError
from contrail_core.base.frame import PROBABILITY_STEPS, UNSEEN
from contrail_core.base.ledger import Ledger
from contrail_core.base.margins import days_of, name_days
from contrail_core.base.settings import Settings
from contrail_core.base.tonnes import WarmingMetric
from contrail_core.store.encoding import (
    FLIGHT_PATH,
    TIME_ENCODING,
    with_long_numbers_as_text,
)
from contrail_core.store.export import (
    KNOWN_FIELDS,
    TIME_ATTRIBUTES,
    append_to_netcdf,
    check_suffix,
    exporting,
    write_pieces,
)
from contrail_core.store.joining import join_in_pieces, of_one_type
from contrail_core.store.lines import with_lines
from contrail_core.store.provenance import provenance
from contrail_core.store.reading import Store
from contrail_core.store.result import Result
from contrail_core.store.workbook import Label

_WITHOUT_GEOMETRY = (".csv", ".xlsx")
_ONLY_WITH_TRAFFIC = ("stretches", "rivals")


def export_table(store: Store, name: str, path: str | os.PathLike[str], settings: Settings, ledger: Ledger) -> int:
    """Write one of the store's tables, with lines where the format can hold them, and return the number of rows."""
    suffix = check_suffix(path)
    if name in _ONLY_WITH_TRAFFIC:
        bare = [partition.window for partition in store.partitions if not partition.has(name)]
        cause = f"has no {name} for {', '.join(map(str, bare[:3]))}{' and more' * (len(bare) > 3)}."
        cure = "Run the day again, with traffic."
        if bare and len(bare) == len(store.partitions):
            raise InputError(store.url, cause, cure)
        if bare:
            ledger.warn(f"{store.url} {cause} {cure}")
    pieces = _alike(join_in_pieces(name, store.partitions), name, store)
    if suffix not in _WITHOUT_GEOMETRY:
        pieces = with_lines(pieces, name, store.partitions)
    about = provenance(f"Contrails seen from a satellite: {name}", store.partitions)
    fields = {it: KNOWN_FIELDS[it] for it in ("centre_line", FLIGHT_PATH)} | TABLES[name]
    if name == "flights":
        metric = WarmingMetric.of(store.partitions, settings.warming)
        pieces = (piece.assign(**metric.tonnes(piece), **metric.neats(piece)) for piece in pieces)
        about, fields = about | {"comment": str(metric)}, fields | TONNES | NEATS
        ledger.note(str(metric))
    return write_pieces(pieces, path, Label(name, about, fields))


def _alike(pieces: Iterator[pd.DataFrame], name: str, store: Store) -> Iterator[pd.DataFrame]:
    """A file has one type for each column, but days may differ in a user's own columns and in what is known."""
    types: dict[str, Any] = {it: "boolean" for it, field in TABLES[name].items() if field.kind is Kind.FLAG}
    if name == "flights" and len(store.partitions) > 1:
        samples = (with_long_numbers_as_text(it.table(name)).head(1).copy() for it in store.partitions)
        sample = pd.concat(samples, ignore_index=True)
        types |= {it: of_one_type(sample[it]).dtype for it in own_columns(sample, TABLES[name])}
    for piece in pieces:
        piece = piece.reindex(columns=list(dict.fromkeys([*TABLES[name], *types, *piece])))
        texts = {it: of_one_type(piece[it].astype(object)) for it, kind in types.items() if kind == "str"}
        yield piece.assign(**texts).astype(types)


def write_masks(store: Store, path: str | os.PathLike[str]) -> int:
    """Write every frame's probability to NetCDF, a frame at a time, and return the number of frames."""
    if Path(path).suffix.lower() != ".nc":
        raise InputError(path, "cannot hold masks, which are written as NetCDF.", "End the name in .nc.")
    # Pruned days are left out, unless there are no others: then they say why they have none.
    seen = [it for it in store.partitions if it.has("masks")] or store.partitions
    if not (seen[0].has("masks") or seen[0].masks()):
        raise InputError(store.url, "has no masks, since it was not made from imagery.", "Export detections instead.")
    if len({partition.grid for partition in seen}) > 1:
        raise InputError(store.url, "has masks on different grids.", "Export one day at a time, with --date.")
    if pruned := [day for it in store.partitions if it.is_pruned for day in days_of(it.window)]:
        Ledger().warn(f"Left out {name_days(pruned)}, whose images were pruned.")
    attributes = provenance("Probability of a contrail in each pixel of a satellite's frames", seen)
    with exporting(path) as scratch:
        return append_to_netcdf(
            (frame.assign_attrs(attributes) for it in seen for frame in _masks_of(it)), scratch, "time"
        )


def _masks_of(result: Result) -> Iterator[xr.Dataset]:
    masks = result.masks()
    assert masks is not None
    masks = masks[["probability", "crs", "satellite_longitude"]].drop_encoding()
    packing = {"dtype": "int16", "scale_factor": np.float32(1 / PROBABILITY_STEPS), "_FillValue": UNSEEN, "zlib": True}
    masks.probability.encoding = packing | {"complevel": 1, "chunksizes": (1, *masks.probability.shape[1:])}
    masks = masks.assign_coords(
        time=masks.time.assign_attrs(TIME_ATTRIBUTES),
        x=masks.x.assign_attrs(axis="X"),
        y=masks.y.assign_attrs(axis="Y"),
    )
    masks.time.encoding = TIME_ENCODING | {"_FillValue": None}
    masks.x.encoding = masks.y.encoding = {"_FillValue": None}
    return (masks.isel(time=[index]).compute(scheduler="synchronous") for index in range(masks.sizes["time"]))
