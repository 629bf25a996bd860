"""Gather what is to be drawn on a photograph."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from contrail_core.base.geometry.extent import Window, iso
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.camera.overlay import Canvas
from contrail_core.camera.photographs import Photograph
from contrail_core.camera.record import Calibration
from contrail_core.camera.traces import read_flights, read_winds, traces_at, tracks_until, with_widths
from contrail_core.flights import sample_weather
from contrail_core.store.reading import open_store

TRACK_S = 300.0  # of each flight's past; an airliner crosses the sky above 15 degrees in about this time


@dataclass(frozen=True)
class Layers:
    traffic: Sequence[str] = ()
    weather: Sequence[str] = ()
    store: str | None = None
    grid: bool = True


def compose(
    photograph: Photograph, source: str, calibration: Calibration, layers: Layers, settings: Settings, ledger: Ledger
) -> tuple[Canvas, dict[str, int]]:
    """The drawing, and how many things of each kind are in view."""
    _check_photograph(photograph, source, calibration, layers)
    canvas = Canvas(photograph.rgb, calibration, settings.camera.range_km)
    counts: dict[str, int] = {}
    if layers.grid:
        canvas.draw_grid()
    if (time := photograph.time) is None:
        return canvas, counts
    weather = read_winds(layers.weather, [calibration.site], [time], settings, ledger) if layers.weather else None
    if layers.traffic:
        waypoints = read_flights(layers.traffic, [calibration.site], [time], settings, ledger)
        tracks = tracks_until(waypoints, time, settings.camera.max_age_s)
        if weather is None:
            ledger.warn("Without --weather no contrails are drawn, and flights are drawn at their pressure altitude.")
        else:
            traces = with_widths(traces_at(tracks, weather, time, settings), weather, time)
            counts["modelled contrails"] = canvas.draw_contrails(traces, tracks)
        recent = tracks[tracks["time"] >= time - pd.Timedelta(seconds=TRACK_S)]
        counts["flight tracks"] = canvas.draw_tracks(_with_heights(recent, weather, ledger), time)
    if layers.store:
        detections = _detections_near(layers.store, time, settings, ledger)
        counts["satellite detections"] = canvas.draw_detections(_with_drift(detections, time, weather, ledger))
    return canvas, counts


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
            f"Without wind, detections stay where they were, up to {abs(elapsed_s).max():.0f} s from the photograph."
        )
    east_km, north_km = np.nan_to_num(wind_m_s) * elapsed_s / 1000
    return detections.assign(east_km=east_km, north_km=north_km)
