"""Tie the sightings that have a flight to the minutes in which they formed."""

import numpy as np
import pandas as pd

from contrail_core.base.columns import ENERGIES
from contrail_core.flights.interpolation import seconds
from contrail_core.observation.minutes import expand_ranges
from contrail_core.store.minutes import MINUTE_S

OF_SIGHTINGS = [
    "flight_id",
    "formed_from",
    "formed_until",
    "contrail_id",
    "confidence",
    "time",
    "frame_time",
    *ENERGIES,
]
_MINUTES_A_FLIGHT = 1 << 32  # more than have passed since 1970, so that flight and minute make one number


def sighted_contrails(minutes: pd.DataFrame, detections: pd.DataFrame) -> pd.DataFrame:
    """`contrail_id`, `confidence`, ENERGIES, `visible_s`, `first_frame` and `last_frame`, by row number.

    A sighting covers the minutes over whose middle it formed, or else the minute of its own middle. Its energy is
    shared evenly among them. Where several sightings cover a minute, the surest one names its contrail.
    """
    flight, flight_ids = pd.factorize(minutes["flight_id"])
    named_flight, named_ids = pd.factorize(detections["flight_id"])
    owner = flight_ids.astype("str").get_indexer(named_ids)[named_flight]
    is_named = (owner >= 0) & detections["formed_from"].notna().to_numpy()
    named = detections.loc[is_named, OF_SIGHTINGS]
    start, end = (seconds(named[name]) / MINUTE_S for name in ("formed_from", "formed_until"))
    middle = np.floor((start + end) / 2)
    first, stop = np.minimum(np.ceil(start - 0.5), middle), np.maximum(np.ceil(end - 0.5), middle + 1)
    sighting, minute = expand_ranges(first.astype(int), stop.astype(int))

    flown = pd.Index(flight * _MINUTES_A_FLIGHT + (seconds(minutes["time"]) // MINUTE_S).astype(int))
    row = flown.get_indexer(owner[is_named][sighting] * _MINUTES_A_FLIGHT + minute)
    sighting, row = sighting[row >= 0], row[row >= 0]
    covered = named.iloc[sighting].set_index(row)
    energies_j = covered[ENERGIES].div(np.bincount(sighting)[sighting], axis=0).groupby(level=0).sum(min_count=1)
    same = covered.groupby(level=0)
    surest = covered[["contrail_id", "confidence"]].sort_values("confidence", ascending=False, kind="stable")
    return surest[~surest.index.duplicated()].assign(
        **energies_j,
        visible_s=(same["time"].max() - same["time"].min()).dt.total_seconds(),
        first_frame=same["frame_time"].min(),
        last_frame=same["frame_time"].max(),
    )
