"""Measure the wind's error with the contrails, and hand each line what the other tracks say about it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.attribution.lines.kriging import Measurements, points_at, predict
from contrail_core.attribution.lines.motion import (
    LEVEL_STEP_M,
    LEVELS,
    LEVELS_M,
    Winds,
    line_records,
    residuals,
    upwind,
)
from contrail_core.attribution.lines.tracking import Tracks
from contrail_core.attribution.parameters import Kernel, Parameters
from contrail_core.attribution.scene import best_rows
from contrail_core.attribution.sightings import CRUISE_HEIGHT_M, Lines
from contrail_core.base.compiling import as_records
from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.geodesy import displace

LAGS_S = np.array([0.0, 1_800.0, 5_400.0])  # the error is predicted where a line's air was this long before
_LEG_S, _LONGEST_LEG_S, _SHORTEST_LEG_S = 1_200.0, 2_700.0, 240.0
_SHORTEST_ARM_KM = 8.0
# Errors change by about this much in a km of height, and in an hour of a parcel's travel.
_CHANGE_M_S_KM, _CHANGE_M_S_H = 1.0, 0.7
# An unsure height was partly chosen to agree with the neighbours, so its spread understates how little is measured.
_HEIGHT_INFLATION = 3.0
_FIELD_STEP_DEG, _FIELD_STEP_S, _FIELD_ALTITUDES_M = 1.0, 3_600, LEVELS_M[4::3].copy()


class WindError(NamedTuple):
    """A fitted Gaussian process."""

    measurements: Measurements
    kernel: Kernel


def correction_for(lines: Lines, winds: Winds, wind_error: WindError, track: np.ndarray) -> np.recarray:
    """Eq. 28 as (line, lag, level). A line's own track has no part in it, so that no track confirms itself."""
    every = np.arange(len(track))
    points = np.stack([_halves(lines, winds, every, np.full(len(track), lag_s)) for lag_s in LAGS_S], 1)
    error_m_s, variance = predict(*wind_error, points, track, LEVELS_M)
    arm_m = 1000 * _arm_km(lines)[:, None, None].astype(np.float32)
    return as_records(
        np.float32,
        drift_km_s=error_m_s[:, :, 0] / 1000,
        turn_rad_s=error_m_s[:, :, 1] / arm_m,
        drift_variance=variance[:, :, 0] / 1000**2,
        turn_variance=variance[:, :, 1] / arm_m**2,
    )


def measure_since_formation(
    lines: Lines, winds: Winds, chains: pd.DataFrame, p: Parameters, k: Kernel, traces_sink_m_s: float
) -> Measurements:
    """Eq. 25: the drift from the trace to the first line, of each track whose flight is more likely than not."""
    best = chains.iloc[best_rows(chains["track"].to_numpy(), chains["probability"].to_numpy())]
    best = best[best["probability"] > 0.5]
    line, age_s, level, probability = (best[name].to_numpy() for name in ("line", "age_s", "level", "probability"))
    m_s_per_km, by_level_m_s = 1000 / age_s, 1000 * winds.motion.across_km_s[line, :LEVELS]
    shear = np.gradient(by_level_m_s, LEVEL_STEP_M, axis=1)[np.arange(len(line)), np.rint(level).astype(int)]
    mean = best["offset_km"].to_numpy() * m_s_per_km + shear * (p.sinking_m_s - traces_sink_m_s) * age_s / 2
    half_difference = best["angle_rad"].to_numpy() * _arm_km(lines)[line] * m_s_per_km
    mean_km2, half_difference_km2 = _line_noise_km2(lines, p)
    mean_km2 += (p.start_noise_km * lines.pixel_elongation) ** 2
    unsure = (1 - probability) / probability * k.size_m_s**2 + (_CHANGE_M_S_H * age_s / 3600) ** 2 / 4
    return Measurements(
        points=_halves(lines, winds, line, age_s / 2),
        error_m_s=np.column_stack([mean - half_difference, mean + half_difference]),
        mean_variance=mean_km2[line] * m_s_per_km**2 + unsure + (shear * p.height_error_m) ** 2,
        half_difference_variance=half_difference_km2[line] * m_s_per_km**2 + unsure / 4,
        altitude_m=LEVELS_M[0] + level.astype(float) * LEVEL_STEP_M,
        track=best["track"].to_numpy(np.int64),
    )


def measure_along_tracks(lines: Lines, winds: Winds, tracks: Tracks, levels: np.ndarray, p: Parameters) -> Measurements:
    """Eq. 26: each track's own motion, over legs of some twenty minutes.

    `levels` (track, level) is the probability of being a contrail that was first seen at that height. The wind changes
    with height, so a track of unsure height measures little.
    """
    start, end = _legs(lines, tracks, levels.sum(1) > 0.5)
    track, elapsed_s, arm_km = tracks.label[end], lines.time_s[end] - lines.time_s[start], _arm_km(lines)
    first, weight = tracks.first[track], levels[track] / levels[track].sum(1, keepdims=True)

    def over_levels(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = np.sum(weight * values, 1)
        return mean, np.sum(weight * (values - mean[:, None]) ** 2, 1)

    # Seen from the later line, going back.
    left, m_s_per_km = residuals(line_records(lines), winds.motion, end, start).view(np.recarray), -1000 / elapsed_s
    drift_m_s = (left.across_km - left.angle_rad * left.along_km / 2) * m_s_per_km[:, None]
    shear, _ = over_levels(np.gradient(drift_m_s, LEVEL_STEP_M, axis=1))
    rise_m_s, _ = over_levels((winds.motion.rise_m_s[first] + winds.motion.rise_m_s[end])[:, :LEVELS] / 2)
    risen_m = (rise_m_s - p.sinking_m_s) * (lines.time_s[end] - elapsed_s / 2 - lines.time_s[first])
    mean, mean_spread = over_levels(drift_m_s + (shear * risen_m)[:, None])
    half_difference, half_difference_spread = over_levels(left.angle_rad * (arm_km[end] * m_s_per_km)[:, None])
    altitude_m, altitude_variance = over_levels(LEVELS_M)
    mean_spread += altitude_variance * (_CHANGE_M_S_KM / 1000) ** 2
    # A height that is known, but lies between two levels, is shared between them. That part of the spread is not real.
    above_level_m = (altitude_m - LEVELS_M[0]) % LEVEL_STEP_M
    real_share = (1 - above_level_m * (LEVEL_STEP_M - above_level_m) / (altitude_variance + 1e-6)).clip(0, 1)

    mean_noise, half_difference_noise = _line_noise_km2(lines, p)
    bending_km2 = (p.curvature_per_km * left.along_km[:, LEVELS // 2] * arm_km[end]) ** 2
    mean_km2 = mean_noise[start] + mean_noise[end] + bending_km2 / 4
    difference_km2 = half_difference_noise[start] * (arm_km[end] / arm_km[start]) ** 2 + half_difference_noise[end]
    per_km2 = 5 / 3 * m_s_per_km**2  # Student's t with five degrees of freedom has 5/3 of its scale's variance
    per_spread = _HEIGHT_INFLATION * real_share
    return Measurements(
        points=_halves(lines, winds, end, elapsed_s / 2),
        error_m_s=np.column_stack([mean - half_difference, mean + half_difference]),
        mean_variance=mean_km2 * per_km2 + mean_spread * per_spread + (shear * p.height_error_m) ** 2,
        half_difference_variance=(difference_km2 + bending_km2) * per_km2 + half_difference_spread * per_spread,
        altitude_m=altitude_m + risen_m,
        track=track,
    )


def _legs(lines: Lines, tracks: Tracks, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From a track's first frame to the first of each further period, and to its last: each one's longest piece."""
    longest = best_rows(tracks.label * (lines.frame.max() + 1) + lines.frame, lines.half_km)
    longest = longest[wanted[tracks.label[longest]]]
    track = tracks.label[longest]
    period = (lines.time_s[longest] - lines.time_s[tracks.first[track]] + 30) // _LEG_S
    is_first_or_last = (np.diff(track, prepend=-1) != 0) | (np.diff(track, append=-1) != 0)
    stops = longest[is_first_or_last | (np.diff(period, prepend=-1) != 0)]
    leg_s = np.diff(lines.time_s[stops])
    leg = np.flatnonzero((np.diff(tracks.label[stops]) == 0) & (leg_s >= _SHORTEST_LEG_S) & (leg_s <= _LONGEST_LEG_S))
    return stops[leg], stops[leg + 1]


def _arm_km(lines: Lines) -> np.ndarray:
    """From a line's middle to the two points that stand for its halves."""
    return np.maximum(lines.half_km / np.sqrt(3), _SHORTEST_ARM_KM)


def _line_noise_km2(lines: Lines, p: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """Eq. 4, as the variances of the mean and of the half difference of a line's two points."""
    variance = (p.noise_km * lines.pixel_elongation) ** 2 + (p.noise_per_width * np.nan_to_num(lines.width_km)) ** 2
    return variance, variance * (p.angle_noise * _arm_km(lines) / lines.half_km) ** 2


def _halves(lines: Lines, winds: Winds, line: np.ndarray, ago_s: np.ndarray) -> np.ndarray:
    """The two points of some lines, at their true place some time before, with the direction across."""
    lines = Lines(*(column[line] for column in lines))
    winds = winds._replace(motion=winds.motion.take(line, 0).view(np.recarray))
    lon, lat = upwind(lines, winds, _arm_km(lines)[:, None] * [-1, 1], ago_s[:, None])
    lon, lat = displace(lon, lat, *lines.parallax.mean(1).T[..., None] * -CRUISE_HEIGHT_M)
    return points_at(lon, lat, (lines.time_s - ago_s)[:, None], -lines.north[:, None], lines.east[:, None])


def wind_error_field(wind_error: WindError, lon: np.ndarray, lat: np.ndarray, time_s: np.ndarray) -> xr.Dataset:
    """Eq. 28 from all measurements, on a grid that covers the given points: the true wind less the weather's."""

    def nodes(low: float, high: float) -> np.ndarray:
        return np.arange(np.floor(low / _FIELD_STEP_DEG), np.ceil(high / _FIELD_STEP_DEG) + 1) * _FIELD_STEP_DEG

    box = Box.around(lon, lat)
    lon, lat = nodes(box.west, box.west + box.width_deg), nodes(box.south, box.north)
    time_s = np.union1d(np.floor(time_s / _FIELD_STEP_S), np.ceil(time_s / _FIELD_STEP_S)) * _FIELD_STEP_S
    grid_s, grid_lat, grid_lon = (axis.reshape(-1, 1, 1) for axis in np.meshgrid(time_s, lat, lon, indexing="ij"))
    # Both halves point east for u and north for v, so that their mean is that component.
    points = points_at(grid_lon, grid_lat, grid_s, np.array([[1.0, 1], [0, 0]]), np.array([[0.0, 0], [1, 1]]))
    (u, v), variances = (
        each[:, :, 0].reshape(len(time_s), len(lat), len(lon), 2, -1).transpose(3, 0, 4, 1, 2)
        for each in predict(*wind_error, points, np.full(len(points), -1), _FIELD_ALTITUDES_M)
    )
    u_spread, v_spread = np.sqrt(variances + wind_error.kernel.white_m_s**2 / 2)  # a mean of two averages half away
    variables = {
        "u_error_m_s": (u, "true less given eastward wind"),
        "v_error_m_s": (v, "true less given northward wind"),
        "u_uncertainty_m_s": (u_spread, "standard deviation of u_error_m_s"),
        "v_uncertainty_m_s": (v_spread, "standard deviation of v_error_m_s"),
    }
    axes = ("time", "pressure_altitude_m", "lat", "lon")
    return xr.Dataset(
        {name: (axes, data.copy(), {"long_name": text, "units": "m s-1"}) for name, (data, text) in variables.items()},
        {
            "time": pd.to_datetime(time_s, unit="s").as_unit("ns"),
            "pressure_altitude_m": ("pressure_altitude_m", _FIELD_ALTITUDES_M, {"units": "m"}),
            "lat": ("lat", lat, {"units": "degrees_north"}),
            "lon": ("lon", lon, {"units": "degrees_east"}),
        },
    )
