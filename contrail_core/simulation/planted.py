"""Scenes with real images and a known answer: a made-up flight is planted under each real contrail."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from contrail_core.base.frame import Band, Frame
from contrail_core.base.geometry.atmosphere import METRES_PER_FOOT
from contrail_core.base.geometry.extent import Window, utc
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.geometry.parallax import true_position
from contrail_core.simulation import untidy
from contrail_core.simulation.imager import Canvas
from contrail_core.simulation.labelled import (
    FRAME_S,
    LABELLED,
    PIXEL_KM,
    STEPS,
    Followed,
    LabelledSequence,
    contrast_k,
    shows,
)
from contrail_core.simulation.outbreak import OUTBREAK_BOX, OUTBREAK_START, Outbreak
from contrail_core.simulation.plumes import drift, form_contrails
from contrail_core.simulation.scene import LEAD_IN_S, nearest_satellite
from contrail_core.simulation.sky import HEIGHT_OVER_PRESSURE_ALTITUDE, Air, Sky
from contrail_core.simulation.traffic import STEP_S, identified
from contrail_core.simulation.truth import as_seen, on_grid, true_points

_SPEED_M_S = (215, 255)
_FLOWN_S = np.arange(-1800, 1801, STEP_S)  # from the middle of a flight, which takes it across the whole image
_SOONEST_S, _UNSEEN_S = 200.0, 600.0  # from the aircraft to the first sight: at least, and so much more on average
_MISPLACED_PX = 0.3
_UNSURE_PX = 25  # beyond its label, a real contrail may or may not go on


def plant_flights(
    sequence: LabelledSequence,
    seed: int = 0,
    *,
    crossing: int = 60,
    on_airway: float = 3.0,
    along_wind: float = 0.0,
    older_by_s: float = 600.0,
    humid_share: float = 0.0,
    wind_error_m_s: float = 2.2,
    unlisted_share: float = 0.0,
    untidiness: float = 1.0,
    start: pd.Timestamp = OUTBREAK_START,
) -> Outbreak:
    """Each contrail's flight has about `on_airway` others on its route, and `crossing` more fly anywhere.

    With `along_wind` at 1, the traces on a route coincide, as where the wind blows along it. A contrail that is there
    from the first frame is older than one whose onset shows, by `older_by_s` on average. The other flights
    leave simulated contrails in the `humid_share` of the air. Lines that nobody labelled have no flight.
    The truth has the air around a real contrail's ends too, with an unknown `signal_k`.
    """
    rng, size_px = np.random.default_rng([seed, 9]), sequence.kelvin[Band.WINDOW].shape[1]
    grid = Grid.covering(OUTBREAK_BOX).crop(slice(size_px), slice(size_px))
    satellite_longitude = nearest_satellite(grid.box)
    times = utc(start) + pd.to_timedelta((STEPS - STEPS[0]) * FRAME_S, unit="s")
    window = Window(times[0], times[-1] + pd.Timedelta(seconds=FRAME_S))
    south_m_s, east_m_s = sequence.wind * PIXEL_KM * 1000 / FRAME_S
    air = Air((east_m_s, -south_m_s), (0, 0), jet_m_s=0, eddy_m_s=0.5 * untidiness, waves_of_all_sizes=True)
    sky = Sky(grid.box, window, seed, wind_error_m_s, humid_share, air)

    planted = [_fly_under(contrail, sequence, older_by_s, rng) for contrail in sequence.contrails]
    routes = [route for route, _ in planted]
    routes += _others(routes.copy(), on_airway, along_wind * sequence.wind / FRAME_S, crossing, size_px, rng)
    rows, columns, time_s = np.concatenate(routes).T
    flight = np.arange(len(routes)).repeat(len(_FLOWN_S))
    altitude_m = rng.integers(32, 41, len(routes))[flight] * 1000 * METRES_PER_FOOT
    down_px, right_px = rng.normal(0, _MISPLACED_PX * untidiness, 2)
    seen_at = grid.lonlat(rows + down_px, columns + right_px)
    lon, lat = true_position(*seen_at, altitude_m * HEIGHT_OVER_PRESSURE_ALTITUDE, satellite_longitude)
    time = times[LABELLED] + pd.to_timedelta(time_s.round(), unit="s")
    flown = identified(flight, rng.random(len(routes)) >= unlisted_share)
    flown = flown.assign(time=time, lon=lon, lat=lat, pressure_altitude_m=altitude_m)

    truths = []
    for number, (_, air) in enumerate(planted):
        lon, lat = grid.lonlat(air.pop("row"), air.pop("column"))
        air = air.assign(time=times[air.pop("frame")], lon=lon, lat=lat, contrail=number)
        truths.append(air.assign(waypoint=air.waypoint + number * len(_FLOWN_S))[on_grid(air, grid)])
    born = untidy.varied(form_contrails(sky, flown, seed), untidiness, rng)
    born = born[flight[born.waypoint] >= len(planted)].eval(f"contrail = contrail + {len(planted)}")
    canvas, at_once = Canvas(*grid.lonlat(*np.indices(grid.shape))), np.broadcast_to(np.float32(0), grid.shape)
    frames = []
    for number, (time, plumes) in enumerate(drift(sky, born, times, satellite_longitude)):
        behind = {band: values[number] for band, values in sequence.kelvin.items()}
        kelvin = canvas.add_contrails(behind, untidy.beaded(plumes, untidiness, seed))
        frames.append(Frame(time, grid, kelvin, at_once, satellite_longitude, simulated=True))
        truths.append(as_seen(plumes, behind, grid).assign(time=time))
    return Outbreak(tuple(frames), true_points(pd.concat(truths, ignore_index=True), flown), flown, sky, window)


def _fly_under(
    contrail: Followed, sequence: LabelledSequence, older_by_s: float, rng: np.random.Generator
) -> tuple[np.ndarray, pd.DataFrame]:
    """The route whose air the contrail's own velocity carries onto it, and that air in each frame.

    A route has a row, a column and the seconds from the labelled frame, for each waypoint.
    """
    way, speed_px_s = rng.choice([1, -1]), rng.uniform(*_SPEED_M_S) / 1000 / PIXEL_KM
    points, along_px = contrail.points[::way], np.arange(len(contrail.points)) - len(contrail.points) / 2
    showing, signal_k = (each(sequence.kelvin, contrail)[:, ::way] for each in (shows, contrast_k))
    was_there = (showing[0] | np.isnan(signal_k[0])).mean() > 0.3  # and so may be much older than its first sight
    unseen_s = _SOONEST_S + rng.gamma(2, (_UNSEEN_S + was_there * older_by_s) / 2)
    time_s = _FLOWN_S + np.quantile(STEPS[showing.argmax(axis=0)] * FRAME_S - along_px / speed_px_s, 0.1) - unseen_s

    nearest = np.rint(_FLOWN_S * speed_px_s - along_px[0]).astype(int).clip(0, len(points) - 1)
    beyond_px = _FLOWN_S * speed_px_s - along_px[nearest]
    air_px = points[nearest] + np.gradient(points, axis=0)[nearest] * beyond_px[:, None]
    route = np.column_stack([air_px + np.outer(time_s / FRAME_S, contrail.velocity), time_s])

    age_s = STEPS[:, None] * FRAME_S - time_s
    frame, waypoint = np.nonzero((age_s > 0) & (np.abs(beyond_px) < _UNSURE_PX))
    air = pd.DataFrame(air_px[waypoint] + np.outer(STEPS[frame], contrail.velocity), columns=["row", "column"])
    is_labelled, point = np.abs(beyond_px[waypoint]) <= 1, (frame, nearest[waypoint])
    air = air.assign(frame=frame, waypoint=waypoint, age_s=age_s[frame, waypoint], plain=is_labelled & showing[point])
    return route, air.assign(signal_k=np.where(is_labelled, signal_k[point], np.nan))


def _others(
    planted: list[np.ndarray],
    on_airway: float,
    following_px_s: np.ndarray,
    crossing: int,
    size_px: int,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    scatter_px = rng.uniform(0.8, 3)
    for route in planted:
        for _ in range(rng.poisson(on_airway)):
            places = route[:: rng.choice([1, -1]), :2] + rng.normal(0, scatter_px, 2)
            later_s = rng.choice([1, -1]) * rng.uniform(180, 4000)
            yield np.column_stack([places + following_px_s * later_s, route[:, 2] + later_s])
    for heading in rng.uniform(0, 2 * np.pi, crossing):
        step_px_s = rng.uniform(*_SPEED_M_S) / 1000 / PIXEL_KM * np.array([np.cos(heading), np.sin(heading)])
        passed_s = rng.uniform(STEPS[0] * FRAME_S - LEAD_IN_S / 2, STEPS[-1] * FRAME_S)
        yield np.column_stack([rng.uniform(0, size_px, 2) + np.outer(_FLOWN_S, step_px_s), passed_s + _FLOWN_S])
