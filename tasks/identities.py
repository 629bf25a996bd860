"""Let contrails keep their ids when a day is run again.

An id is made from a contrail's first sighting. Other weather can add a sighting before that one or take it away,
so a new result takes over the ids that the store already has for the same contrails.
"""

import hashlib
from collections.abc import Sequence

import pandas as pd

from contrail_core.base.columns import ENDS, is_among
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Window
from contrail_core.store.counts import HasRecord
from contrail_core.store.encoding import LINES
from contrail_core.store.layout import covers
from contrail_core.store.reading import stored_results
from contrail_core.store.result import Result

_SAME_FORMATION = pd.Timedelta(minutes=5)  # 70 km of flight; a contrail's middle moves as its ends are seen or not
_PLACE_DECIMALS = 4
_FORMATION = ["contrail_id", "icao24", "formation_time"]


def with_stored_ids(result: Result, out: str) -> Result:
    """The result with the store's contrail ids, in every table that has them."""
    window, partitions = result.window, stored_results(out)
    replaced = [it for it in partitions if covers(window, it.window)]
    adjoining = [it for it in partitions if window.start == it.window.end or window.end == it.window.start]
    try:
        new_ids = match_ids(result, replaced, adjoining)
    except InputError:  # running a day again is the cure for a damaged partition
        record = result.record.model_copy(deep=True)
        record.ledger.warn("A stored partition cannot be read, so its contrails' ids are not taken over.")
        return result.changed(record=record)
    tables = {
        name: table.assign(contrail_id=_renamed(table.contrail_id, new_ids))
        for name, table in result.coded_tables.items()
        if new_ids and name != LINES and "contrail_id" in table
    }
    return result.changed(tables=result.coded_tables | tables)


def _renamed(ids: pd.Series, new_ids: dict[str, str]) -> pd.Index:
    codes, distinct = pd.factorize(ids)
    return pd.Index([new_ids.get(own, own) for own in distinct.tolist()], dtype="str").take(codes)


def match_ids(result: HasRecord, replaced: Sequence[HasRecord], adjoining: Sequence[HasRecord]) -> dict[str, str]:
    """The new id of each contrail whose id changes. No stored id goes to two contrails.

    What crosses an edge of the window goes by the partition beyond that edge, so that the store counts it once.
    The rest goes by the partitions that are replaced: by shared sightings, or else by flight and time of formation.
    """
    if not (replaced or adjoining):
        return {}
    contrails, unseen = result.table("contrails"), _seen_only_in_margins(result)
    pairs = []
    for beyond in adjoining:
        ours, theirs = _reaching_into(contrails, beyond.window), beyond.table("contrails")
        listed = pd.concat([contrails.contrail_id, unseen.contrail_id])
        pairs += [(it, it) for it in listed[is_among(listed, theirs.contrail_id)]]
        pairs += _by_formation(ours, _reaching_into(theirs, result.window)) + _by_formation(unseen, theirs)
    for before in replaced:
        pairs += _by_shared_sightings(result, before)
    for before in replaced:
        pairs += _by_formation(contrails, before.table("contrails", _FORMATION))

    matched: dict[str, str] = {}
    taken = set()
    for own, stored in pairs:
        if own not in matched and stored not in taken:
            matched[own] = stored
            taken.add(stored)
    # A piece that has broken off with the first sighting would otherwise share the id of the larger rest.
    for own in sorted(taken & {*contrails.contrail_id, *unseen.contrail_id} - set(matched)):
        matched[own] = _another_id(own, taken)
    return {own: stored for own, stored in matched.items() if own != stored}


def _by_shared_sightings(result: HasRecord, before: HasRecord) -> list[tuple[str, str]]:
    """Pairs of our id and the stored one, those that share most sightings first."""
    place = ["frame_time", *ENDS]
    ours, theirs = (
        it.table("detections", ["contrail_id", *place])
        .query("contrail_id != ''")
        .dropna()
        .round(dict.fromkeys(ENDS, _PLACE_DECIMALS))
        for it in (result, before)
    )
    for sightings in (ours, theirs):
        sightings["frame_time"] = sightings.frame_time.dt.round("us")  # as the store keeps it
    shared = ours.merge(theirs, on=place, suffixes=("", "_stored")).groupby(["contrail_id", "contrail_id_stored"])
    sizes = shared.size().items()
    return [pair for pair, _ in sorted(sizes, key=lambda item: (-item[1], item[0][0] != item[0][1]))]


def _by_formation(ours: pd.DataFrame, theirs: pd.DataFrame) -> list[tuple[str, str]]:
    """Pairs that one aircraft made at about the same time, the closest first."""
    pairs = ours.loc[ours.icao24 != "", _FORMATION].merge(theirs[_FORMATION], on="icao24", suffixes=("", "_stored"))
    pairs["apart"] = (pairs.formation_time - pairs.formation_time_stored).abs()
    pairs = pairs[pairs.apart <= _SAME_FORMATION].sort_values("apart", kind="stable")
    return list(zip(pairs.contrail_id, pairs.contrail_id_stored, strict=True))


def _reaching_into(contrails: pd.DataFrame, window: Window) -> pd.DataFrame:
    return contrails[(contrails.first_seen < window.end) & (contrails.last_seen >= window.start)]


def _seen_only_in_margins(result: HasRecord) -> pd.DataFrame:
    """A minute of flight before midnight may name a contrail that only the next day lists."""
    minutes = result.table("stretches", ["contrail_id", "icao24", "time"])
    minutes = minutes[minutes.contrail_id != ""]
    minutes = minutes[~is_among(minutes.contrail_id, result.table("contrails", ["contrail_id"]).contrail_id)]
    return minutes.groupby("contrail_id", as_index=False).agg(
        icao24=("icao24", "first"), formation_time=("time", "median")
    )


def _another_id(contrail_id: str, taken: set[str]) -> str:
    while contrail_id in taken:
        contrail_id = f"{contrail_id.partition('-')[0]}-{hashlib.sha256(contrail_id.encode()).hexdigest()[:10]}"
    return contrail_id
