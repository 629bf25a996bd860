"""One attribution from those of overlapping blocks."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from contrail_core.attribution.blocks import Block, Span
from contrail_core.attribution.scene import Attribution
from contrail_core.attribution.tables import summarise_lives
from contrail_core.base.columns import CONTRAILS, DETECTIONS, ENDS, RIVALS, conform, is_among
from contrail_core.flights.interpolation import seconds

_ROUGHLY_S = 120  # two blocks' sightings of one flight in one frame are the same if they formed at about the same time


def join_blocks(
    blocks: Sequence[Block], parts: Sequence[Attribution], lines: pd.DataFrame, lifetime_s: float
) -> Attribution:
    """Each sighting is taken from the block that answers for it. `lines` are the detections that the blocks shared.

    A contrail that two blocks saw, and gave the same flight, is one contrail. Otherwise it is cut at their border.
    """
    sightings, contrails, rivals = (_numbered(parts, table) for table in ("detections", "contrails", "rivals"))
    sightings = sightings.sort_values(["frame_time", "time", *ENDS, "detection_id"], ignore_index=True)
    whole = _same_contrails(sightings, len(contrails))
    sightings = sightings.assign(whole=whole[sightings["contrail"]])[_is_own(sightings, blocks, lines)]
    # What outlasts the longest lifetime becomes a contrail of its own, as it does within a block.
    since_s = (sightings["time"] - sightings.groupby("whole")["time"].transform("min")).dt.total_seconds()
    sightings["whole"] += len(contrails) * ((since_s - 1).clip(0) // lifetime_s).astype(int)

    # The block that answers for a contrail's first sighting saw it begin, and so speaks for it.
    speakers = sightings.drop_duplicates("whole")
    repeat = speakers.groupby("contrail_id").cumcount()
    ids = speakers["contrail_id"].where(repeat == 0, speakers["contrail_id"] + "-b" + repeat.astype(str))
    detections = sightings.assign(contrail_id=sightings["whole"].map(ids.set_axis(speakers["whole"])))
    detections, ids = conform(detections, DETECTIONS), ids.set_axis(speakers["contrail"])

    lives = summarise_lives(detections).assign(confidence=detections.groupby("contrail_id")["confidence"].max())
    contrails = contrails.iloc[ids.index].assign(**{name: it.to_numpy() for name, it in lives.reset_index().items()})
    rivals = ids.rename_axis("contrail").reset_index().merge(rivals.drop(columns="contrail_id"), on="contrail")
    statistics = _joined_statistics(
        [part.statistics for part in parts], np.bincount(sightings["block"], None, len(parts))
    )
    return Attribution(
        detections,
        conform(contrails, CONTRAILS),
        _joined_wind_error(blocks, parts),
        statistics | {"blocks": len(parts)},
        conform(rivals, RIVALS),
    )


def _numbered(parts: Sequence[Attribution], name: str) -> pd.DataFrame:
    """One table of all the parts, with the number of the `block`, and a number for each `contrail` of each block."""
    tables, before = [], 0
    for block, part in enumerate(parts):
        table = getattr(part, name)
        contrail = before + pd.Index(part.contrails["contrail_id"]).get_indexer(table["contrail_id"])
        tables.append(table.assign(block=block, contrail=contrail))
        before += len(part.contrails)
    return pd.concat(tables, ignore_index=True)


def _is_own(sightings: pd.DataFrame, blocks: Sequence[Block], lines: pd.DataFrame) -> np.ndarray:
    """The pieces of a line go with its middle, since two blocks may have cut it differently."""
    places, lines = blocks[0].places_of_lines(sightings), lines.drop_duplicates("detection_id")
    is_new = ~is_among(sightings["detection_id"], lines["detection_id"])
    line = pd.Index(lines["detection_id"]).get_indexer(sightings["detection_id"].str.replace("-[^-]*$", "", regex=True))
    is_piece = is_new & (line >= 0)
    places[is_piece] = blocks[0].places_of_lines(lines)[line[is_piece]]
    cores = np.array([block.core for block in blocks])[sightings["block"]]
    return Span(cores[:, 0], cores[:, 1]).holds(places)


def _same_contrails(sightings: pd.DataFrame, count: int) -> np.ndarray:
    """A label for each block's contrails, shared by two that have more sightings in common than with any other."""
    is_named = sightings["flight_id"] != ""
    formed_s = np.nan_to_num(seconds(sightings["time"]) - sightings["age_s"])
    keys = sightings[["block", "contrail", "frame_time"]].assign(
        name=sightings["flight_id"].where(is_named, sightings["detection_id"]), formed=formed_s // _ROUGHLY_S
    )
    shared = keys.merge(keys, on=["frame_time", "name", "formed"]).query("block_x < block_y")
    pairs = shared.groupby(["block_x", "contrail_x", "block_y", "contrail_y"], as_index=False).size()
    pairs = pairs.sort_values("size", ascending=False, kind="stable")
    pairs = pairs[~pairs.duplicated(["contrail_x", "block_y"]) & ~pairs.duplicated(["contrail_y", "block_x"])]
    links = sparse.coo_array((pairs["size"], (pairs["contrail_x"], pairs["contrail_y"])), shape=(count, count))
    return sparse.csgraph.connected_components(links, directed=False)[1]


def _joined_wind_error(blocks: Sequence[Block], parts: Sequence[Attribution]) -> xr.Dataset | None:
    """Each node from the block in whose core it lies, or else from any that has it."""
    own, fields = [], []
    for block, part in zip(blocks, parts, strict=True):
        if (field := part.wind_error) is not None:
            turns = np.round((block.middle_lon - float(field["lon"].mean())) / 360)
            field = field.assign_coords(lon=field["lon"].copy(data=field["lon"].to_numpy() + 360 * turns))
            in_core = block.core.holds(block.places(*np.ix_(*(field[name].values for name in ("time", "lon", "lat")))))
            own.append(field.where(xr.DataArray(in_core, dims=("time", "lon", "lat"))))
            fields.append(field)
    if not fields:
        return None
    joined = reduce(xr.Dataset.combine_first, own + fields)
    return joined.reindex(lon=_whole_degrees(joined["lon"]), lat=_whole_degrees(joined["lat"]))


def _whole_degrees(axis: xr.DataArray) -> np.ndarray:
    """Without the holes that blocks far apart leave."""
    return np.arange(float(axis.min()), float(axis.max()) + 1)


def _joined_statistics(statistics: list[dict[str, Any]], sightings: np.ndarray) -> dict[str, Any]:
    """Counts of the method's steps are added, margins and all. Estimates are averaged, by the blocks' sightings."""
    joined: dict[str, Any] = {}
    for group in dict.fromkeys(name for each in statistics for name in each):
        if not any(isinstance(each.get(group), dict) for each in statistics):
            joined[group] = sum(each.get(group, 0) for each in statistics)
            continue
        table = pd.DataFrame([each.get(group, {}) for each in statistics], dtype=float)
        if group in ("counts", "solver"):
            joined[group] = table.sum().astype(int).to_dict()
        else:
            means = table.mul(sightings, axis=0).sum() / table.notna().mul(sightings, axis=0).sum()
            joined[group] = {name: float(f"{mean:.3g}") for name, mean in means.items()}
            if "measurements" in table:
                joined[group]["measurements"] = float(table["measurements"].sum())
    return joined
