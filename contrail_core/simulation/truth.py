"""The known answer of a simulated scene, and how well a result agrees with it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from contrail_core.base.geometry.extent import iso
from contrail_core.base.geometry.geodesy import offset_km, wrap_longitude
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.sensors import FULL_WIDTH_PER_SIGMA
from contrail_core.simulation.imager import Kelvin, split_window_signal_k

VISIBLE_DEPTH = 0.01  # half a kelvin over a clear sea; at 12 minus 11 micrometres, about twice the noise
PLAIN_SIGNAL_K = 0.4  # eight times the noise, and about what the median labelled contrail of OpenContrails shows
PLAIN_WIDTH_KM = 12.0  # a wider one passes for cirrus
_FEWEST_PLAIN_POINTS = 4  # some 20 km
PAIRING_KM = 4.0
_FEWEST_POINTS = 5
_FLIGHT_COLUMNS = {"icao24": "icao24", "callsign": "callsign", "listed": "in_traffic"}


def true_sightings(time: pd.Timestamp, plumes: pd.DataFrame, flights: pd.DataFrame) -> pd.DataFrame:
    """One row for each visible stretch of a contrail. `line` is JSON: [lon, lat] points as seen."""
    visible = plumes[plumes.optical_depth >= VISIBLE_DEPTH]
    stretch = _number_runs(visible, "contrail")
    kept = stretch.groupby(stretch).transform("size") >= _FEWEST_POINTS
    visible, stretches = visible[kept], visible[kept].groupby(stretch[kept])
    sightings = stretches.agg(
        contrail=("contrail", "first"),
        age_s=("age_s", "mean"),
        altitude_m=("altitude_m", "mean"),
        optical_depth=("optical_depth", "mean"),
    )
    points = np.column_stack([wrap_longitude(visible.lon), visible.lat]).round(4)
    lines = np.split(points, stretches.size().to_numpy().cumsum())[:-1]
    makers = flights.iloc[stretches.waypoint.first()]
    return sightings.assign(
        time=time,
        width_km=stretches.sigma_km.mean() * FULL_WIDTH_PER_SIGMA,
        line=pd.array([json.dumps(line.tolist()) for line in lines], "str"),
        **{name: makers[column].to_numpy() for column, name in _FLIGHT_COLUMNS.items()},
    ).reset_index(drop=True)


def as_seen(plumes: pd.DataFrame, behind: Kelvin, grid: Grid) -> pd.DataFrame:
    """The points of one frame of `drift` that are in view, with their `signal_k` over what lies behind them.

    `plain` marks those that a person would label, by their signal and width alone.
    """
    plumes = plumes[on_grid(plumes, grid) & (plumes.optical_depth >= VISIBLE_DEPTH / 2)]
    rows, columns = np.floor(grid.pixel(plumes.lon.to_numpy(), plumes.lat.to_numpy())).astype(int)
    behind_points = {band: values[rows, columns] for band, values in behind.items()}
    signal_k = split_window_signal_k(behind_points, plumes.optical_depth.to_numpy())
    width_km = plumes.sigma_km * FULL_WIDTH_PER_SIGMA
    plain = (signal_k >= PLAIN_SIGNAL_K) & (width_km <= PLAIN_WIDTH_KM)
    return plumes.assign(signal_k=signal_k, width_km=width_km, plain=plain)


def on_grid(plumes: pd.DataFrame, grid: Grid) -> np.ndarray:
    rows, columns = grid.pixel(plumes.lon.to_numpy(), plumes.lat.to_numpy())
    return (rows >= 0) & (rows < grid.height) & (columns >= 0) & (columns < grid.width)


def true_points(visible: pd.DataFrame, flights: pd.DataFrame) -> pd.DataFrame:
    """The points of every contrail in every frame, from rows of `as_seen` with their `time`.

    `stretch` numbers the unbroken runs of points. `in_traffic` says whether the flight was heard where each formed.
    """
    makers = flights.iloc[visible.waypoint].reset_index(drop=True)
    run = _number_runs(visible, "time", "contrail", "plain")
    points = visible.assign(
        stretch=_number_runs(visible, "time", "contrail"),
        lon=wrap_longitude(visible.lon),
        plain=visible.plain & (run.groupby(run).transform("size") >= _FEWEST_PLAIN_POINTS),
        icao24=makers.icao24.astype(str),
        callsign=makers.callsign.astype(str),
        in_traffic=makers.listed,
        formation_time=makers.time,
    )
    points = points[points.stretch.duplicated(keep=False)].reset_index(drop=True)
    points.attrs["simulated"] = "true"
    return points


def _number_runs(points: pd.DataFrame, *same: str) -> pd.Series:
    """Number the runs of neighbouring waypoints that agree in some columns."""
    columns = points[list(same)]
    return ((points.waypoint.diff() != 1) | (columns != columns.shift()).any(axis=1)).cumsum()


def write_true_lines(truth: pd.DataFrame, path: Path, satellite_longitude: float) -> None:
    """The sightings as a perfect detector would hand them over, in GeoJSON, without a word of their flights."""
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "LineString", "coordinates": json.loads(row.line)},
            "properties": {
                "detection_id": row.detection_id,
                "time": iso(row.time),
                "width_km": round(row.width_km, 1),
                "satellite_longitude": satellite_longitude,
            },
        }
        for row in truth.itertuples()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "simulated": "true", "features": features}))


def score_against_truth(detections: pd.DataFrame, truth_path: str | Path) -> dict[str, float]:
    """Counts and shares, after pairing each detection with the true sighting that runs within PAIRING_KM of it.

    `found`: true sightings that were detected. `precision`: detections with a flight that have the right one; a false
    detection and a contrail of an unlisted flight count as wrong. `recall`: true sightings of listed flights that got
    their flight. `flight_precision` and `flight_recall` ask whether the flights named are those that left a contrail.
    """
    truth = pd.read_parquet(truth_path)
    paired = _pair(detections, truth)
    named = (detections.icao24 != "").to_numpy()
    right = named & (detections.icao24.to_numpy() == truth.icao24.reindex(paired).to_numpy())
    listed = truth[truth.in_traffic]
    flights, true_flights = set(detections.icao24[named]), set(listed.icao24)
    precision, recall = _share(right.sum(), named.sum()), _share(len(set(paired[right])), len(listed))
    return {
        "true_sightings": len(truth),
        "detections": len(detections),
        "false_detections": int((paired < 0).sum()),
        "named": int(named.sum()),
        "named_rightly": int(right.sum()),
        "found": _share(len(set(paired) - {-1}), len(truth)),
        "precision": precision,
        "recall": recall,
        "f1": _share(2 * precision * recall, precision + recall),
        "flight_precision": _share(len(flights & true_flights), len(flights)),
        "flight_recall": _share(len(flights & true_flights), len(true_flights)),
    }


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole else 0.0


def _pair(detections: pd.DataFrame, truth: pd.DataFrame) -> np.ndarray:
    """For each detection the row of the true sighting at the least median distance from its centre line, or -1."""
    paired = np.full(len(detections), -1)
    for time, sightings in truth.groupby("time"):
        rows = np.flatnonzero((detections.time - time).abs() < pd.Timedelta(minutes=2))
        points = [np.array(json.loads(line)) for line in sightings.line]
        for row, (lon, lat) in zip(rows, _along(detections.centre_line.to_numpy()[rows]), strict=True):
            near = [n for n, line in enumerate(points) if line[:, 1].min() - 0.1 < lat[4] < line[:, 1].max() + 0.1]
            lines = [shapely.linestrings(*offset_km(points[n][:, 0], points[n][:, 1], lon[4], lat[4])) for n in near]
            samples = shapely.points(*offset_km(lon, lat, lon[4], lat[4]))
            away_km = np.median(shapely.distance(np.array(lines, object)[:, None], samples), axis=1)
            if near and away_km.min() <= PAIRING_KM:
                paired[row] = sightings.index[near[away_km.argmin()]]
    return paired


def _along(lines: np.ndarray) -> np.ndarray:
    """Nine even points on each line, as (line, lon or lat, point)."""
    samples = shapely.line_interpolate_point(lines[:, None], np.linspace(0, 1, 9), normalized=True)
    return np.stack([shapely.get_x(samples), shapely.get_y(samples)], axis=1)
