"""Draw the sky's grid, flights, modelled contrails and satellite detections onto a photograph (Sect. 3.4)."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from contrail_core.base.errors import InputError
from contrail_core.base.files import written_whole
from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from contrail_core.base.geometry.extent import Window, iso
from contrail_core.base.geometry.geodesy import displace, distance_km
from contrail_core.base.geometry.parallax import true_position
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.camera.photographs import Photograph
from contrail_core.camera.record import Calibration
from contrail_core.camera.site import to_direction
from contrail_core.camera.traces import read_flights, read_winds, traces_at, tracks_until, with_widths
from contrail_core.flights import sample_weather
from contrail_core.store.reading import open_store

TRACK_S = 300.0  # of each flight's past; an airliner crosses the sky above 15 degrees in about this time
_WIDTH_IN = 12.0  # whatever the pixels, so that lines and letters scale with the picture
_COLOURS = ("#ff5c5c", "#ffd23f", "#5cff8f", "#ff9a3c", "#4ff0ff", "#c6ff4f", "#ffb3c7")
_DETECTION_COLOUR = "#ff4dff"
_LEGEND = {"loc": "lower left", "facecolor": "black", "framealpha": 0.6, "labelcolor": "white", "fontsize": 9}
_LABEL: dict[str, Any] = {"fontsize": 9, "ha": "center", "va": "bottom", "clip_on": True, "parse_math": False}
_KEYS: dict[str, dict[str, Any]] = {
    "grid": {"label": "azimuth and elevation", "color": "white", "linewidth": 0.5},
    "track": {"label": "flight track", "color": "white", "linestyle": ":", "marker": "o"},
    "contrail": {"label": "modelled contrail: centre and edges", "color": "white", "linestyle": "-."},
    "detection": {"label": "satellite detection", "color": _DETECTION_COLOUR},
}


def check_picture_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".jpg", ".jpeg"):
        raise InputError(path, "does not end in a picture's format.", "End the name in .png or .jpg.")


class Overlay:
    """A photograph at its own size. The `draw_` methods say how many things they found in view."""

    def __init__(self, rgb: np.ndarray, calibration: Calibration, range_km: float) -> None:
        self._camera, self._site, self._range_km = calibration.camera, calibration.site, range_km
        height, width = rgb.shape[:2]
        self._figure = Figure(figsize=(_WIDTH_IN, _WIDTH_IN * (height + 0.01) / width), dpi=(width + 0.001) / _WIDTH_IN)
        self._axes = self._figure.add_axes((0, 0, 1, 1), frame_on=False, xticks=[], yticks=[])
        extent = (-0.5, self._camera.width_px - 0.5, self._camera.height_px - 0.5, -0.5)
        self._axes.imshow(rgb, interpolation="none", aspect="auto", extent=extent)
        self._axes.set(xlim=extent[:2], ylim=extent[2:])
        self._colours: dict[str, str] = defaultdict(cycle(_COLOURS).__next__)  # by flight
        self._keys: list[str] = []
        self._labelled = np.full((1, 2), np.inf)

    def draw_grid(self) -> None:
        self._keys.append("grid")
        middle = self._camera.direction(self._camera.width_px / 2, self._camera.height_px / 2)
        edge = self._camera.direction(self._camera.width_px / 2, 0)
        step_deg = 5 if middle @ edge > np.cos(np.radians(20)) else 15
        for elevation_deg in range(0, 90, step_deg):
            self._grid_line(to_direction(np.linspace(0, 360, 1441), elevation_deg), f"{elevation_deg}°", 0.54)
        for azimuth_deg in range(0, 360, step_deg * (1 if middle @ edge > 0.5 else 2)):
            name = {0: "N", 90: "E", 180: "S", 270: "W"}.get(azimuth_deg, f"{azimuth_deg}°")
            self._grid_line(to_direction(azimuth_deg, np.linspace(0, 90 - step_deg, 301)), name, 0.06)

    def draw_tracks(self, tracks: pd.DataFrame, time: pd.Timestamp) -> int:
        """Waypoints with a geometric `altitude_m`. A dot is the aircraft."""
        drawn = set()
        for _, track in tracks.groupby("segment"):
            pixels = self._pixels(track["lon"], track["lat"], track["altitude_m"])
            if self._in_view(pixels).any():
                last, colour = track.iloc[-1], self._colours[track["flight_id"].iloc[0]]
                self._axes.plot(*pixels.T, ":", color=colour, linewidth=1.1)
                if last["time"] == time:
                    self._axes.plot(*pixels[-1], "o", color=colour, markersize=5)
                self._label_along(pixels, f"{_name(last)} track", colour)
                drawn.add(last["flight_id"])
        return self._count("track", drawn)

    def draw_contrails(self, traces: pd.DataFrame, tracks: pd.DataFrame) -> int:
        """The edges lie half the width to either side, at the centre's altitude."""
        drawn = set()
        for _, trace in traces.groupby("segment"):
            lon, lat, altitude_m, heading, width_m = (
                trace[["lon", "lat", "altitude_m", "heading_rad", "width_m"]].to_numpy().T
            )
            centre = self._pixels(lon, lat, altitude_m)
            if not self._in_view(centre).any():
                continue
            flight = tracks.iloc[trace["waypoint"].iloc[0]]
            colour = self._colours[flight["flight_id"]]
            self._axes.plot(*centre.T, "-.", color=colour, linewidth=0.7)
            for side_km in (-width_m / 2000, width_m / 2000):
                edge = displace(lon, lat, side_km * np.cos(heading), -side_km * np.sin(heading))
                self._axes.plot(*self._pixels(*edge, altitude_m).T, color=colour, linewidth=0.7)
            self._label_along(centre, [f"{_name(flight)} {age_s / 60:.0f} min" for age_s in trace["age_s"]], colour)
            drawn.add(flight["flight_id"])
        return self._count("contrail", drawn)

    def draw_detections(self, detections: pd.DataFrame) -> int:
        """Detections with an `altitude_m`, and with `east_km` and `north_km` by which they have drifted since."""
        drawn = set()
        for row in detections.to_dict("records"):
            ends = shapely.LineString([(row["lon1"], row["lat1"]), (row["lon2"], row["lat2"])])
            shape = row["outline"].boundary if row["outline"] else row["centre_line"] or ends
            for part in shapely.get_parts(shape.segmentize(0.005)):
                seen_lon, seen_lat = shapely.get_coordinates(part).T
                lon, lat = true_position(seen_lon, seen_lat, row["altitude_m"], row["satellite_longitude"])
                pixels = self._pixels(*displace(lon, lat, row["east_km"], row["north_km"]), row["altitude_m"])
                if self._in_view(pixels).any():
                    self._axes.plot(*pixels.T, color=_DETECTION_COLOUR, linewidth=1.3)
                    if row["detection_id"] not in drawn:
                        self._label_along(pixels, f"satellite: {_name(row) or 'no flight'}", _DETECTION_COLOUR)
                    drawn.add(row["detection_id"])
        return self._count("detection", drawn)

    def save(self, path: Path, title: str) -> None:
        handles = [Line2D([], [], **_KEYS[key]) for key in self._keys] or [Line2D([], [], linestyle="none", label=" ")]
        self._axes.legend(handles=handles, title=title, **_LEGEND).get_title().set_color("white")
        with written_whole(path) as scratch:
            self._figure.savefig(scratch, dpi="figure")

    def _pixels(self, lon: Any, lat: Any, altitude_m: Any) -> np.ndarray:
        direction = self._site.direction_to(lon, lat, altitude_m)
        near = np.asarray(distance_km(self._site.longitude, self._site.latitude, lon, lat)) <= self._range_km
        return np.where((near & (direction[:, 2] > 0))[:, None], np.column_stack(self._camera.pixel(direction)), np.nan)

    def _in_view(self, pixels: np.ndarray) -> np.ndarray:
        return self._camera.contains(*pixels.T)

    def _count(self, key: str, drawn: set[str]) -> int:
        self._keys += [key] if drawn else []
        return len(drawn)

    def _grid_line(self, directions: np.ndarray, name: str, label_at: float) -> None:
        pixels = np.column_stack(self._camera.pixel(directions))
        if len(visible := pixels[self._in_view(pixels)]):
            self._axes.plot(*pixels.T, color="white", linewidth=0.5, alpha=0.45)
            self._label(visible[int(label_at * len(visible))], name, "white")

    def _label_along(self, pixels: np.ndarray, text: str | list[str], colour: str) -> None:
        """Where the line is farthest from other labels and from the picture's edge."""
        rows, size = np.flatnonzero(self._in_view(pixels)), [self._camera.width_px, self._camera.height_px]
        from_edge = np.minimum(pixels[rows], size - pixels[rows]).min(axis=1)
        from_labels = np.linalg.norm((pixels[rows, None] - self._labelled) * [0.4, 1], axis=-1).min(axis=1)
        row = rows[np.minimum(from_edge / 2, from_labels).argmax()]
        self._label(pixels[row], text if isinstance(text, str) else text[row], colour)

    def _label(self, pixel: np.ndarray, text: str, colour: str) -> None:
        self._labelled = np.vstack([self._labelled, pixel])
        outline = [withStroke(linewidth=2, foreground="#10203a")]
        self._axes.text(*pixel, text, color=colour, path_effects=outline, **_LABEL)


def _name(flight: Any) -> str:
    return str(flight["callsign"] or flight["icao24"])


@dataclass(frozen=True)
class Layers:
    traffic: Sequence[str] = ()
    weather: Sequence[str] = ()
    store: str | None = None
    grid: bool = True


def compose(
    photograph: Photograph, source: str, calibration: Calibration, layers: Layers, settings: Settings, ledger: Ledger
) -> tuple[Overlay, dict[str, int]]:
    """The drawing, and how many things of each kind are in view."""
    _check_photograph(photograph, source, calibration, layers)
    overlay = Overlay(photograph.rgb, calibration, settings.camera.range_km)
    counts: dict[str, int] = {}
    if layers.grid:
        overlay.draw_grid()
    if (time := photograph.time) is None:
        return overlay, counts
    weather = read_winds(layers.weather, [calibration.site], [time], settings, ledger) if layers.weather else None
    if layers.traffic:
        waypoints = read_flights(layers.traffic, [calibration.site], [time], settings, ledger)
        tracks = tracks_until(waypoints, time, settings.camera.max_age_s)
        if weather is None:
            ledger.warn("Without --weather no contrails are drawn, and flights are drawn at their pressure altitude.")
        else:
            traces = with_widths(traces_at(tracks, weather, time, settings), weather, time)
            counts["modelled contrails"] = overlay.draw_contrails(traces, tracks)
        recent = tracks[tracks["time"] >= time - pd.Timedelta(seconds=TRACK_S)]
        counts["flight tracks"] = overlay.draw_tracks(_with_heights(recent, weather, ledger), time)
    if layers.store:
        detections = _detections_near(layers.store, time, settings, ledger)
        counts["satellite detections"] = overlay.draw_detections(_with_drift(detections, time, weather, ledger))
    return overlay, counts


def _check_photograph(photograph: Photograph, source: str, calibration: Calibration, layers: Layers) -> None:
    (height, width), camera = photograph.rgb.shape[:2], calibration.camera
    if abs(height - width * camera.height_px / camera.width_px) > 1:
        cause = f"is {width}x{height} pixels, but the camera was calibrated for {camera.width_px}x{camera.height_px}."
        raise InputError(source, cause, "Give one of this camera's pictures. It may be scaled, but not cropped.")
    if photograph.time is None and (layers.traffic or layers.store):
        raise InputError(source, "has no time in its name or EXIF data.", "Give it, as in --time 2025-09-02T15:28:09Z.")


def _with_heights(tracks: pd.DataFrame, weather: xr.Dataset | None, ledger: Ledger) -> pd.DataFrame:
    level_m = tracks["pressure_altitude_m"].to_numpy()
    if weather is None:
        return tracks.assign(altitude_m=level_m)
    place = tracks["time"], standard_pressure_hpa(level_m), tracks["lon"], tracks["lat"]
    height_m = sample_weather(weather, ["height_m"], *place)["height_m"]
    if np.isnan(height_m).any():
        ledger.note("Flights outside the weather are drawn at their pressure altitude.")
    return tracks.assign(altitude_m=np.where(np.isnan(height_m), level_m, height_m))


def _detections_near(url: str, time: pd.Timestamp, settings: Settings, ledger: Ledger) -> pd.DataFrame:
    """Those of the store's frame that is nearest in time."""
    longest_s = settings.camera.max_detection_offset_s
    window = Window.around([time]).widened(longest_s, longest_s)
    partitions = [partition for partition in open_store(url).partitions if partition.window.overlaps(window)]
    frames = [(frame, it) for it in partitions for frame in it.table("frames", ["frame_time"])["frame_time"]]
    if not (near := [pair for pair in frames if window.contains(pair[0])]):
        cure = "Check the photograph's time zone, or raise camera.max_detection_offset_s."
        raise InputError(url, f"has no frame within {longest_s / 60:g} minutes of {iso(time)}.", cure)
    frame_time, partition = min(near, key=lambda pair: abs(pair[0] - time))
    detections = partition.table("detections")
    detections = detections[detections["frame_time"] == frame_time]
    ledger.note(f"Satellite detections are those of the frame of {iso(frame_time)}.")
    if detections["altitude_m"].isna().any():
        ledger.note(f"Detections without a flight are drawn at {settings.camera.assumed_altitude_m:g} m.")
    return detections.fillna({"altitude_m": settings.camera.assumed_altitude_m})


def _with_drift(
    detections: pd.DataFrame, time: pd.Timestamp, weather: xr.Dataset | None, ledger: Ledger
) -> pd.DataFrame:
    """How far the wind carries each detection between its scan and the photograph."""
    elapsed_s = (time - detections["time"]).dt.total_seconds().to_numpy()
    wind_m_s = np.full((2, len(detections)), np.nan)
    if weather is not None:
        place = standard_pressure_hpa(detections["altitude_m"].to_numpy()), detections["lon1"], detections["lat1"]
        wind_m_s = np.array(list(sample_weather(weather, ["u_m_s", "v_m_s"], time.to_datetime64(), *place).values()))
    if np.isnan(wind_m_s).all() and len(detections):
        ledger.warn(
            f"Without wind, detections stay as scanned, up to {abs(elapsed_s).max():.0f} s from the photograph."
        )
    east_km, north_km = np.nan_to_num(wind_m_s) * elapsed_s / 1000
    return detections.assign(east_km=east_km, north_km=north_km)
