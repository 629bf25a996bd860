"""Measure the wind's error with the contrails, and hand each line what the other tracks say about it."""

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.attribution.joint.kriging import Sites, predict
from contrail_core.attribution.joint.motion import DRIFT, LEVELS, LEVELS_M, TURN, Winds, departures, shapes_of, upwind
from contrail_core.attribution.joint.parameters import Kernel, Parameters
from contrail_core.attribution.joint.tracking import Tracks
from contrail_core.attribution.lines import CRUISE_HEIGHT_M, Lines
from contrail_core.attribution.scene import best_rows
from contrail_core.geometry.extent import Box
from contrail_core.geometry.geodesy import displace, to_earth_centred_m

LOOKING_BACK_S = np.array([0.0, 1_800.0, 5_400.0])
_LEG_S, _LONGEST_LEG_S, _SHORTEST_LEG_S = 1_200.0, 2_700.0, 240.0
_SHORTEST_ARM_KM = 8.0
# Errors change by about this much in a km of height, and in an hour of a parcel's travel.
_CHANGE_M_S_KM, _CHANGE_M_S_H = 1.0, 0.7
# An unsure height was partly chosen to agree with the neighbours, so its spread understates how little is measured.
_DISTRUST = 3.0
_FIELD_STEP_DEG, _FIELD_STEP_S, _FIELD_LEVELS = 1.0, 3_600, slice(4, None, 3)


def no_sites() -> Sites:
    return Sites(np.zeros((0, 2, 7)), np.zeros((0, 2)), np.zeros((0, 2)), np.zeros(0), np.zeros(0, np.int64))


def correct(lines: Lines, winds: Winds, sites: Sites, kernel: Kernel, label: np.ndarray) -> np.ndarray:
    """(line, time looked back, level, value): the error in drift and in turning and their variances, in km and seconds.

    A line's own track has no part in it, so that no track confirms itself.
    """
    every = np.arange(len(label))
    probes = np.stack([_points(lines, winds, every, np.full(len(label), ago_s)) for ago_s in LOOKING_BACK_S], 1)
    first, second, *variances, covariance = np.moveaxis(predict(sites, kernel, probes, label, LEVELS_M), -1, 0)
    arm_m, variance = 1000 * _arm_km(lines)[:, None, None].astype(np.float32), (variances[0] + variances[1]) / 2
    drift_doubt, turn_doubt = (np.maximum((variance + sign * covariance) / 2, 1e-3) for sign in (1, -1))
    return np.stack(
        [(first + second) / 2000, (second - first) / (2 * arm_m), drift_doubt / 1e6, turn_doubt / arm_m**2], -1
    )


def sites_from_matches(lines: Lines, winds: Winds, matches: pd.DataFrame, p: Parameters, kernel: Kernel) -> Sites:
    """The drift since formation. `matches` has the first line of tracks whose flight is more likely than not."""
    line, age_s, probability = (matches[name].to_numpy() for name in ("line", "age_s", "probability"))
    arm_km = _arm_km(lines)[line]
    mean, half_difference = matches["offset_km"].to_numpy(), matches["angle_rad"].to_numpy() * arm_km
    noise = (_line_noise(lines, p)[line] + [p.start_noise_km**2, 0]) * (1000 / age_s[:, None]) ** 2
    doubt = (1 - probability) / probability * (kernel.broad_m_s**2 + kernel.fine_m_s**2) + (
        _CHANGE_M_S_H * age_s / 3600
    ) ** 2 / 4
    return Sites(
        _points(lines, winds, line, age_s / 2),
        np.column_stack([mean - half_difference, mean + half_difference]) * 1000 / age_s[:, None],
        noise + doubt[:, None] * [1, 0.25],
        LEVELS_M[0] + matches["level"].to_numpy(float) * (LEVELS_M[1] - LEVELS_M[0]),
        matches["track"].to_numpy(np.int64),
    )


def sites_from_motion(lines: Lines, winds: Winds, tracks: Tracks, heights: np.ndarray, p: Parameters) -> Sites:
    """Each track's own motion, over legs of some twenty minutes. `heights` (track, level) adds up to the chance that
    the track is a contrail. The wind changes with height, so a track of unsure height measures little."""
    start, end = _legs(lines, tracks, heights.sum(1) > 0.5)
    dt, arm_km = lines.time_s[end] - lines.time_s[start], _arm_km(lines)[end]
    # Seen from the later line, going back.
    left = departures(shapes_of(lines), winds.motion, end, start)[:, :LEVELS]
    mean, half_difference = left[..., DRIFT] - left[..., TURN] * left[..., 0] / 2, left[..., TURN] * arm_km[:, None]
    rates = np.stack([mean, half_difference], -1) * -1000 / dt[:, None, None]
    weight = heights[tracks.label[end]]
    weight /= weight.sum(1, keepdims=True)
    value, altitude_m = np.einsum("nl,nlk->nk", weight, rates), weight @ LEVELS_M
    spread = np.einsum("nl,nlk->nk", weight, (rates - value[:, None]) ** 2)
    spread[:, 0] += np.sum(weight * (LEVELS_M - altitude_m[:, None]) ** 2, 1) * (_CHANGE_M_S_KM / 1000) ** 2
    noise = _line_noise(lines, p)
    bending = (p.curvature_per_km * left[:, LEVELS // 2, 0] * arm_km)[:, None] ** 2 * [0.25, 1]
    noise = noise[start] * np.column_stack([dt * 0 + 1, (arm_km / _arm_km(lines)[start]) ** 2]) + noise[end] + bending
    return Sites(
        _points(lines, winds, end, dt / 2),
        np.column_stack([value[:, 0] - value[:, 1], value[:, 0] + value[:, 1]]),
        # Student's t with five degrees of freedom has 5/3 of its scale's variance.
        5 / 3 * noise * (1000 / dt[:, None]) ** 2 + _DISTRUST * spread,
        altitude_m,
        tracks.label[end],
    )


def _legs(lines: Lines, tracks: Tracks, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From a track's first frame to the first of each further period, and to its last: each one's longest piece."""
    longest = best_rows(tracks.label * (lines.frame.max() + 1) + lines.frame, lines.half_km)
    longest = longest[wanted[tracks.label[longest]]]
    track = tracks.label[longest]
    period = (lines.time_s[longest] - lines.time_s[tracks.first[track]] + 30) // _LEG_S
    stops = longest[
        (np.diff(period, prepend=-1) != 0) | (np.diff(track, prepend=-1) != 0) | (np.diff(track, append=-1) != 0)
    ]
    dt = np.diff(lines.time_s[stops])
    leg = np.flatnonzero((np.diff(tracks.label[stops]) == 0) & (dt >= _SHORTEST_LEG_S) & (dt <= _LONGEST_LEG_S))
    return stops[leg], stops[leg + 1]


def _arm_km(lines: Lines) -> np.ndarray:
    """From a line's middle to the two points that stand for it."""
    return np.maximum(lines.half_km / np.sqrt(3), _SHORTEST_ARM_KM)


def _line_noise(lines: Lines, p: Parameters) -> np.ndarray:
    """(line, mean or half difference of its two points), in km2."""
    variance = p.noise_km**2 + (p.noise_per_width * np.nan_to_num(lines.width_km)) ** 2
    return np.column_stack([variance, variance * (p.angle_noise * _arm_km(lines) / lines.half_km) ** 2])


def _points(lines: Lines, winds: Winds, line: np.ndarray, ago_s: np.ndarray) -> np.ndarray:
    """The two points of some lines where they were some time before, with the direction across."""
    lines, winds = Lines(*(column[line] for column in lines)), Winds(*(column[line] for column in winds))
    lon, lat = upwind(lines, winds, _arm_km(lines)[:, None] * [-1, 1], ago_s[:, None])
    east_km, north_km = lines.parallax.mean(1).T[..., None] * -CRUISE_HEIGHT_M
    lon, lat = displace(lon, lat, east_km, north_km)
    return _pack(lon, lat, -lines.north[:, None], lines.east[:, None], (lines.time_s - ago_s)[:, None])


def _pack(lon: np.ndarray, lat: np.ndarray, east: np.ndarray, north: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    place_km = to_earth_centred_m(lon, lat) / 1000
    lon, lat = np.radians(lon), np.radians(lat)
    inwards = north * np.sin(lat)
    normal = (
        -east * np.sin(lon) - inwards * np.cos(lon),
        east * np.cos(lon) - inwards * np.sin(lon),
        north * np.cos(lat),
    )
    return np.stack(np.broadcast_arrays(*np.moveaxis(place_km, -1, 0), *normal, time_s), -1)


def field_of(lines: Lines, sites: Sites, kernel: Kernel) -> xr.Dataset:
    """The error on a grid over the lines, from all tracks: true wind less the weather's."""
    box = Box.around(lines.lon, lines.lat)
    lon, lat, time_s = (
        np.arange(np.floor(low / step), np.ceil(high / step) + 1) * step
        for low, high, step in (
            (box.west, box.west + box.width_deg, _FIELD_STEP_DEG),
            (box.south, box.north, _FIELD_STEP_DEG),
            (lines.time_s.min(), lines.time_s.max(), _FIELD_STEP_S),
        )
    )
    time_s = time_s[np.isin(time_s // _FIELD_STEP_S, np.unique(lines.time_s // _FIELD_STEP_S)[:, None] + [0, 1])]
    grid_s, grid_lat, grid_lon = (axis.reshape(-1, 1, 1) for axis in np.meshgrid(time_s, lat, lon, indexing="ij"))
    probes = _pack(grid_lon, grid_lat, np.array([1.0, 0.0]), np.array([0.0, 1.0]), grid_s)
    altitudes_m = LEVELS_M[_FIELD_LEVELS].copy()
    found = predict(sites, kernel, probes, np.full(len(probes), -1), altitudes_m)
    u, v, u_variance, v_variance, _ = found.reshape(len(time_s), len(lat), len(lon), -1, 5).transpose(4, 0, 3, 1, 2)
    variables = {
        "u_error_m_s": (u, "true less given eastward wind"),
        "v_error_m_s": (v, "true less given northward wind"),
        "u_uncertainty_m_s": (np.sqrt(u_variance), "standard deviation of u_error_m_s"),
        "v_uncertainty_m_s": (np.sqrt(v_variance), "standard deviation of v_error_m_s"),
    }
    dimensions = ("time", "pressure_altitude_m", "lat", "lon")
    return xr.Dataset(
        {
            name: (dimensions, values, {"long_name": text, "units": "m s-1"})
            for name, (values, text) in variables.items()
        },
        {
            "time": pd.to_datetime(time_s, unit="s").as_unit("ns"),
            "pressure_altitude_m": ("pressure_altitude_m", altitudes_m, {"units": "m"}),
            "lat": ("lat", lat, {"units": "degrees_north"}),
            "lon": ("lon", lon, {"units": "degrees_east"}),
        },
    )
