"""The radiation of the scene behind each sighting: from the weather, else from the imagery, else a global mean."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from contrail_core.base.frame import WINDOW_BLOCK_PX, FrameResult
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.base.ledger import Ledger
from contrail_core.detection.optics import broadband_flux_w_m2
from contrail_core.flights.interpolation import sample_weather

_MEAN_ALBEDO, _MEAN_OUTGOING_W_M2 = 0.30, 240.0  # the Earth's
# The albedo rises from a scene as warm as the ground, which may hide low cloud, to one of thick, cold cloud.
_COLDER_THAN_GROUND_K, _ALBEDO_BY_COLD = (0.0, 40.0), (0.2, 0.6)
_GROUND_WITHIN_KM = 150.0
# How far the true albedo may lie below and above. Infrared cannot tell bright low cloud from dark ground.
_GIVEN_ALBEDO_ERROR, _ESTIMATED_ALBEDO_ERROR = (-0.1, 0.1), (-0.15, 0.35)
_POSSIBLE_ALBEDO = (0.03, 0.9)


class Background(NamedTuple):
    """One value for each sighting."""

    albedo: np.ndarray
    outgoing_longwave_w_m2: np.ndarray


def middles(detections: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The longitude and latitude of each sighting, as seen."""
    lon1, lat1, lon2, lat2 = (detections[name].to_numpy(float) for name in ("lon1", "lat1", "lon2", "lat2"))
    return wrap_longitude(lon1 + wrap_longitude(lon2 - lon1) / 2), (lat1 + lat2) / 2


def find_background(
    detections: pd.DataFrame,
    wanted: Background,
    weather: xr.Dataset | None,
    images: Sequence[FrameResult],
    ledger: Ledger,
) -> tuple[Background, np.ndarray]:
    """With the least and the greatest albedo that it may have, as two rows.

    `wanted` says, by flags, which values will be used: images are read, and estimates noted, for those alone.
    """
    found = Background(*(_from_weather(detections, weather, name) for name in ("toa_albedo", "outgoing_longwave_w_m2")))
    lacking = [needed & np.isnan(values) for needed, values in zip(wanted, found, strict=True)]
    estimated = _from_images(detections, lacking[0] | lacking[1], images)
    means = Background(*(np.full(len(detections), mean) for mean in (_MEAN_ALBEDO, _MEAN_OUTGOING_W_M2)))
    for subject, lacks, estimate, mean in zip(
        ("albedo", "outgoing longwave flux in W/m2"), lacking, estimated, means, strict=True
    ):
        lead = f"Where the weather has no radiation, the scene's {subject} is"
        if (lacks & ~np.isnan(estimate)).any():
            ledger.note(f"{lead} estimated from how cold the imagery shows it.")
        if (lacks & np.isnan(estimate)).any():
            ledger.note(f"{lead} taken as the Earth's mean, {mean[0]:g}.")
    known = Background(*(_first_known(*choices) for choices in zip(found, estimated, means, strict=True)))
    errors = np.where(np.isnan(found.albedo)[:, None], _ESTIMATED_ALBEDO_ERROR, _GIVEN_ALBEDO_ERROR)
    return known, (known.albedo + errors.T).clip(*_POSSIBLE_ALBEDO)


def _first_known(given: np.ndarray, estimated: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(given), np.where(np.isnan(estimated), mean, estimated), given)


def _from_weather(detections: pd.DataFrame, weather: xr.Dataset | None, name: str) -> np.ndarray:
    if weather is None or name not in weather:
        return np.full(len(detections), np.nan)
    # A step in the dark has no albedo, and must not blank the dusk that lies before it.
    field = weather[name].fillna(weather[name].shift(time=1)).fillna(weather[name].shift(time=-1))
    on_one_level = field.expand_dims(pressure_hpa=[1.0]).to_dataset()
    return sample_weather(on_one_level, [name], detections["time"], 1.0, *middles(detections))[name]


def _from_images(detections: pd.DataFrame, chosen: np.ndarray, images: Sequence[FrameResult]) -> Background:
    window_k, ground_k = np.full((2, len(detections)), np.nan)
    lon, lat = middles(detections)
    rows_by_time = pd.Series(chosen).groupby(detections["frame_time"].where(chosen).to_numpy()).indices
    for frame in images if chosen.any() else ():
        here = rows_by_time.get(frame.time)
        if here is None or frame.window_k is None:
            continue
        blocks = np.nan_to_num(frame.grid.pixel(lon[here], lat[here])) // WINDOW_BLOCK_PX
        rows, columns = (
            axis.clip(0, size - 1).astype(int) for axis, size in zip(blocks, frame.window_k.shape, strict=True)
        )
        reach = round(_GROUND_WITHIN_KM / (WINDOW_BLOCK_PX * frame.grid.step_km))
        window_k[here] = frame.window_k[rows, columns]
        ground_k[here] = ndimage.maximum_filter(np.nan_to_num(frame.window_k), 2 * reach + 1)[rows, columns]
    # Under a wide overcast the warmest place nearby is still cloud, so the ground is no colder than a mild climate's.
    ground_k = np.maximum(ground_k, 295 - 45 * np.sin(np.radians(lat)) ** 2)
    albedo = np.interp(ground_k - window_k, _COLDER_THAN_GROUND_K, _ALBEDO_BY_COLD)
    return Background(albedo, broadband_flux_w_m2(window_k))
