"""Give each sighting its forcing and energy, and sum the energy over each contrail's visible life."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.columns import ENERGIES
from contrail_core.base.frame import FrameResult
from contrail_core.base.geometry.atmosphere import METRES_PER_FOOT, standard_pressure_hpa
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.flights.interpolation import sample_weather, seconds
from contrail_core.observation.warming.background import find_background, middles

_LONGEST_CADENCE_S = 3600.0  # frames further apart do not follow a contrail
_LEAST_FILLED_SHARE = 0.5
# The factors by which the truth may differ from what is assumed or retrieved.
_RADIUS_FACTORS, _DEPTH_FACTORS = (0.5, 2.5), (0.8, 1.25)


def add_warming(
    detections: pd.DataFrame,
    contrails: pd.DataFrame,
    weather: xr.Dataset | None,
    images: Sequence[FrameResult],
    settings: Settings,
    ledger: Ledger,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The two tables with their forcings (W/m2) and ENERGIES, which cover the visible life only.

    A sighting without an optical depth or a width borrows its track's. A longwave forcing that was measured is kept.
    `weather` gives radiation and the air's temperature where it has them; `images` may be empty, and are read only
    for an estimate of the radiation. What cannot be known is NaN.
    """
    depth = _own_or_borrowed(detections, detections["optical_depth"].where(detections["optical_depth"] >= 0))
    net, longwave, shortwave, low, high = _forcings(detections, depth, weather, images, settings, ledger)
    width_km = (detections["area_km2"] / detections["length_km"]).fillna(detections["width_km"])
    area_km2 = detections["area_km2"].fillna(detections["length_km"] * _own_or_borrowed(detections, width_km))
    area_time = np.where(np.isnan(net), np.nan, area_km2 * 1e6 * _durations_s(detections))
    detections = detections.assign(
        longwave_forcing_w_m2=longwave,
        shortwave_forcing_w_m2=shortwave,
        net_forcing_w_m2=net,
        **dict(zip(ENERGIES, area_time * [net, longwave, shortwave, low, high], strict=True)),
    )
    if unknown := int(detections["energy_forcing_j"].isna().sum()):
        ledger.note(
            f"{unknown:,} of {len(detections):,} sightings have no energy forcing, which needs an optical depth and "
            "a width somewhere along the track, and frames at most an hour apart."
        )
    sums = detections.groupby("contrail_id")[ENERGIES].sum(min_count=1).reindex(contrails["contrail_id"])
    return detections, contrails.assign(**sums.set_axis(contrails.index))


def _forcings(
    detections: pd.DataFrame,
    depth: np.ndarray,
    weather: xr.Dataset | None,
    images: Sequence[FrameResult],
    settings: Settings,
    ledger: Ledger,
) -> tuple[np.ndarray, ...]:
    """In the order of ENERGIES: net, longwave, shortwave, and the ends of the net forcing's range."""
    measured, known = detections["longwave_forcing_w_m2"].to_numpy(float), ~np.isnan(depth)
    if not known.any():
        return depth, measured, depth, depth, depth
    from contrail_core.observation.warming import forcing  # pycontrails is slow to import

    time, radius_um = detections["time"].to_numpy(), settings.optics.crystal_radius_um
    sunlight = forcing.sunlight_w_m2(*middles(detections), time)
    wanted = known & [sunlight > 0, np.isnan(measured)]
    albedo, outgoing_w_m2, albedo_range = find_background(detections, wanted, weather, images, ledger)
    ice_k, filled = _ice_k(detections, weather, settings), _filled_share(detections, settings)

    def longwave_at(radius_um: float) -> np.ndarray:
        modelled = filled * forcing.longwave_forcing_w_m2(depth / filled, outgoing_w_m2, ice_k, radius_um)
        return np.where(np.isnan(measured), modelled, measured)

    def shortwave_at(radius_um: float, depth: np.ndarray, albedo: np.ndarray) -> np.ndarray:
        return filled * forcing.shortwave_forcing_w_m2(depth / filled, sunlight, albedo, time, radius_um)

    longwave, shortwave = longwave_at(radius_um), shortwave_at(radius_um, depth, albedo)
    net = longwave + shortwave
    # Four independent sources of error, each at its two ends. The infrared and the visible depth err apart.
    others = [
        [longwave_at(radius_um * by) + shortwave_at(radius_um * by, depth, albedo) for by in _RADIUS_FACTORS],
        [longwave * by + shortwave for by in _DEPTH_FACTORS],
        [longwave + shortwave_at(radius_um, depth * by, albedo) for by in _DEPTH_FACTORS],
        [longwave + shortwave_at(radius_um, depth, end) for end in albedo_range],
    ]
    below, above = (np.linalg.norm((side * (others - net)).max(axis=1).clip(0), axis=0) for side in (-1, 1))
    return net, longwave, shortwave, net - below, net + above


def _filled_share(detections: pd.DataFrame, settings: Settings) -> np.ndarray:
    """The share of a sighting's width that its ice fills; all of it, unless the depth was measured in imagery.

    The imager smears a contrail by about a pixel. That matters in a low Sun, where forcing saturates with depth.
    """
    share = (1 - settings.imagery.grid_step_km / detections["width_km"]).clip(lower=_LEAST_FILLED_SHARE)
    return np.nan_to_num(_own_or_borrowed(detections, share.where(detections["contrast_k"].notna())), nan=1)


def _ice_k(detections: pd.DataFrame, weather: xr.Dataset | None, settings: Settings) -> np.ndarray:
    """The air's temperature at the named flight's level, else the one that is assumed for every contrail."""
    if weather is None:
        return np.full(len(detections), settings.optics.contrail_temperature_k)
    pressure_hpa = standard_pressure_hpa(detections["flight_level"].to_numpy(float) * 100 * METRES_PER_FOOT)
    air = sample_weather(weather, ["temperature_k"], detections["time"], pressure_hpa, *middles(detections))
    return np.nan_to_num(air["temperature_k"], nan=settings.optics.contrail_temperature_k)


def _by_track_and_frame(detections: pd.DataFrame) -> pd.DataFrame:
    """Each sighting's `track`, which is its own where it has none, and its frame's time `at_s`."""
    ids = detections["contrail_id"].fillna("").to_numpy()
    track = np.where(ids == "", -1 - np.arange(len(ids)), pd.factorize(ids)[0])
    return pd.DataFrame({"track": track, "at_s": seconds(detections["frame_time"])})


def _own_or_borrowed(detections: pd.DataFrame, own: pd.Series) -> np.ndarray:
    """What is missing is interpolated in time along the track, and held beyond its first and last value."""
    rows = _by_track_and_frame(detections).assign(value=own.to_numpy(float))
    frames = rows.groupby(["track", "at_s"], as_index=False)["value"].mean()
    known = frames.assign(at_s=frames["at_s"].where(frames["value"].notna())).groupby("track")
    before, after = known.ffill(), known.bfill()
    share = (frames["at_s"] - before["at_s"]) / (after["at_s"] - before["at_s"])
    between = before["value"] + share * (after["value"] - before["value"])
    frames["borrowed"] = between.fillna(before["value"]).fillna(after["value"])
    return rows["value"].fillna(rows.merge(frames.drop(columns="value"), how="left")["borrowed"]).to_numpy()


def _durations_s(detections: pd.DataFrame) -> np.ndarray:
    """The time that each sighting stands for: halfway to its track's neighbours, and half a frame beyond the ends."""
    rows = _by_track_and_frame(detections)
    steps_s = pd.Series(np.diff(np.unique(rows["at_s"])))
    cadence_s = steps_s[steps_s <= _LONGEST_CADENCE_S].quantile(0.5, interpolation="lower")
    frames = rows.drop_duplicates().sort_values("at_s")
    times_s = frames.groupby("track")["at_s"]
    frames["duration_s"] = (times_s.diff().fillna(cadence_s) - times_s.diff(-1).fillna(-cadence_s)) / 2
    return rows.merge(frames, how="left")["duration_s"].to_numpy()
