"""Follow the contrails that have a flight, beyond what the detector saw of them."""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence

import pandas as pd
import xarray as xr

from contrail_core.base.frame import FrameResult
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.lifecycle.passes import Passes, make_follower
from contrail_core.lifecycle.tables import tabulate
from contrail_core.lifecycle.tracks import BACKWARD, FORWARD, Sighting, Track
from contrail_core.lifecycle.wind import Wind
from contrail_core.read.imagery import Scan


def follow_attributed(
    detections: pd.DataFrame,
    contrails: pd.DataFrame,
    scans: Sequence[Scan],
    grid: Grid,
    weather: xr.Dataset | None,
    settings: Settings,
    ledger: Ledger,
    images: Iterable[FrameResult] = (),
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The two tables with the further sightings. A detection without a flight joins the track that arrives at it.

    `images` are the frames as the detector left them, which spare the network a second run.
    """
    if (detections.flight_id == "").all():
        return detections, contrails
    sightings = defaultdict(list)
    for row in detections.to_dict("records"):
        sightings[row["contrail_id"]].append(Sighting.of_row(row, grid))
    tracks = [Track.of_sightings(members, settings.lifecycle.altitude_m) for members in sightings.values()]
    for track in tracks:
        track.followed = any(sighting.row["flight_id"] for sighting in track.sightings)
        track.free = not track.followed
    passes = Passes(grid, make_follower(grid, settings, ledger, images), Wind(weather, grid, ledger), settings, ledger)
    for direction in (BACKWARD, FORWARD):
        deque(passes.follow(tracks, scans[::direction], direction), maxlen=0)
    followed, contrails = tabulate(tracks, contrails, settings.lifecycle)
    ledger.note(f"Following the attributed contrails added {len(followed) - len(detections):,} sightings.")
    return followed, contrails
