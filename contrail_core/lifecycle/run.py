"""Follow the contrails at given seeds, or those that have a flight: from scans and weather to the tables."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.frame import Band, Frame, FrameResult
from contrail_core.base.geometry.extent import iso
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.base.progress import with_progress
from contrail_core.base.settings import Settings
from contrail_core.detection.interface import ContrailMap
from contrail_core.detection.network import NetworkDetector
from contrail_core.detection.result import summarise_frame
from contrail_core.lifecycle.passes import Passes, read_or_skip
from contrail_core.lifecycle.seeds import seed_tracks
from contrail_core.lifecycle.tables import tabulate
from contrail_core.lifecycle.tracks import BACKWARD, FORWARD, Sighting, Track
from contrail_core.read.imagery import Scan


def follow_seeds(
    seeds: pd.DataFrame,
    known_contrails: pd.DataFrame,
    scans: Sequence[Scan],
    view: Frame,
    weather: xr.Dataset | None,
    settings: Settings,
    ledger: Ledger,
    seeds_name: str,
    keep_frame: Callable[[FrameResult], object],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Follow every seed back and on in time, and return the tables of detections and of contrails.

    `seeds` is a table of detections. What `known_contrails` says of their flights and formation is kept. `view` is
    any frame on the grid to work on, as from `first_frame`. `keep_frame` is handed each frame in time order, with the
    mask of its sightings; seeds that cannot be used are refused before its first call.
    """
    if seeds.empty:
        raise InputError(seeds_name, "holds no seed.", "Give lines as GeoJSON, or a store that has detections.")
    passes = Passes(view.grid, weather, settings, ledger)
    tracks = seed_tracks(seeds_name, seeds, scans, view, passes)
    deque(passes.follow(tracks, with_progress(scans[::-1], len(scans), "Following back in time"), BACKWARD), maxlen=0)
    forwards = with_progress(scans, len(scans), "Following on in time")
    for frame, mask in passes.follow(tracks, forwards, FORWARD, every_frame=True):
        probability = np.where(np.isfinite(frame.kelvin[Band.WINDOW]), mask, np.float32(np.nan))
        keep_frame(summarise_frame(frame, ContrailMap(probability, instances=()), "followed", settings))
    return tabulate(tracks, known_contrails, settings.lifecycle)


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
    passes = Passes(grid, weather, settings, ledger, images)
    for direction in (BACKWARD, FORWARD):
        deque(passes.follow(tracks, scans[::direction], direction), maxlen=0)
    followed, contrails = tabulate(tracks, contrails, settings.lifecycle)
    ledger.note(f"Following the attributed contrails added {len(followed) - len(detections):,} sightings.")
    return followed, contrails


def require_steps(
    scans: Sequence[Scan], imagery_name: str, ledger: Ledger, settings: Settings, one_view: bool = True
) -> None:
    """Refuse scans between which nothing can be followed. With `one_view`, warn if they show different sectors."""
    if len(scans) < 2:
        cause = f"holds a single frame ({iso(scans[0].time)}), so there is nothing to follow a contrail into."
        raise InputError(imagery_name, cause, "Give the scans before and after it too, 15 minutes apart or less.")
    shortest_s = pd.Series([scan.time for scan in scans]).diff().min().total_seconds()
    if shortest_s > settings.lifecycle.max_gap_s:
        cause = f"has frames {shortest_s / 60:,.0f} minutes apart or more, too long to recognise a contrail."
        raise InputError(imagery_name, cause, "Give the scans between them, or raise lifecycle.max_gap_s.")
    if one_view and len(series := {scan.series for scan in scans}) > 1:
        ledger.warn(
            f"The scans come from several views ({', '.join(sorted(series))}), and a track ends at the first frame "
            "that does not show it. Give the files of one view, or its --bbox."
        )


def first_frame(scans: Sequence[Scan], grid: Grid, imagery_name: str, settings: Settings, ledger: Ledger) -> Frame:
    """The first frame that can be read. It shows where the satellite is, and when it scans each place."""
    view = next(filter(None, (read_or_skip(scan, grid, settings, ledger) for scan in scans)), None)
    if view is None:
        raise InputError(imagery_name, "has no frame that can be read.", "Fetch the files again.")
    return view


def tracker_version(settings: Settings) -> str:
    """For the record of a run."""
    if settings.lifecycle.method == "acta":
        return "acta 1"
    return f"neighbours 1, network {NetworkDetector(settings.detection.model).version}"
