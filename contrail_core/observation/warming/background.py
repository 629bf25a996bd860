"""The radiation of the scene behind each sighting: from the weather, else from the imagery, else a global mean."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from contrail_core.base.columns import ENDS
from contrail_core.base.frame import WINDOW_BLOCK_PX, FrameResult
from contrail_core.base.geometry.geodesy import midpoint, wrap_longitude
from contrail_core.base.ledger import Ledger
from contrail_core.detection.optics import broadband_flux_w_m2
from contrail_core.flights.interpolation import sample_weather

_EARTHS_MEANS = {"albedo": 0.30, "outgoing longwave flux in W/m2": 240.0}
# The albedo rises from a scene as warm as the ground, which may hide low cloud, to one of thick, cold cloud.
_COLDER_THAN_GROUND_K, _ALBEDO_BY_COLD = (0.0, 40.0), (0.2, 0.6)
_GROUND_WITHIN_KM = 150.0
# How far the true albedo may lie below and above. Infrared cannot tell bright low cloud from dark ground.
_GIVEN_ALBEDO_ERROR, _ESTIMATED_ALBEDO_ERROR = (-0.1, 0.1), (-0.15, 0.35)
_POSSIBLE_ALBEDO = (0.03, 0.9)


def middles(detections: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The longitude and latitude of each sighting, as seen."""
    lon, lat = midpoint(*(detections[name].to_numpy(float) for name in ENDS))
    return wrap_longitude(lon), lat


def find_background(
    detections: pd.DataFrame,
    wanted: np.ndarray,
    weather: xr.Dataset | None,
    images: Sequence[FrameResult],
    ledger: Ledger,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The albedo, the outgoing longwave flux in W/m2, and as two rows the least and the greatest albedo.

    `wanted` flags, as two rows, the albedos and fluxes that will be used. Images are read for those alone.
    """
    given = np.array([_from_weather(detections, weather, name) for name in ("toa_albedo", "outgoing_longwave_w_m2")])
    lacking = wanted & np.isnan(given)
    estimated = _from_images(detections, lacking.any(axis=0), images)
    known = []
    for row, (subject, mean) in enumerate(_EARTHS_MEANS.items()):
        lead = f"Where the weather has no radiation, the scene's {subject} is"
        if (lacking[row] & ~np.isnan(estimated[row])).any():
            ledger.note(f"{lead} estimated from how cold the imagery shows it.")
        if (lacking[row] & np.isnan(estimated[row])).any():
            ledger.note(f"{lead} taken as the Earth's mean, {mean:g}.")
        known.append(np.where(np.isnan(given[row]), np.nan_to_num(estimated[row], nan=mean), given[row]))
    albedo, outgoing_w_m2 = known
    errors = np.where(np.isnan(given[0])[:, None], _ESTIMATED_ALBEDO_ERROR, _GIVEN_ALBEDO_ERROR)
    return albedo, outgoing_w_m2, (albedo + errors.T).clip(*_POSSIBLE_ALBEDO)


def _from_weather(detections: pd.DataFrame, weather: xr.Dataset | None, name: str) -> np.ndarray:
    if weather is None or name not in weather:
        return np.full(len(detections), np.nan)
    # A step in the dark has no albedo, and must not blank the dusk that lies before it.
    field = weather[name].fillna(weather[name].shift(time=1)).fillna(weather[name].shift(time=-1))
    on_one_level = field.expand_dims(pressure_hpa=[1.0]).to_dataset()
    return sample_weather(on_one_level, [name], detections["time"], 1.0, *middles(detections))[name]


def _from_images(detections: pd.DataFrame, chosen: np.ndarray, images: Sequence[FrameResult]) -> np.ndarray:
    """The albedo and the flux, as two rows."""
    window_k, ground_k = np.full((2, len(detections)), np.nan)
    lon, lat = middles(detections)
    rows_by_time = pd.Series(chosen).groupby(detections["frame_time"].where(chosen).to_numpy()).indices
    for frame in images if chosen.any() else ():
        here = rows_by_time.get(frame.time)
        if here is None or frame.window_k is None:
            continue
        blocks = np.nan_to_num(frame.grid.pixel(lon[here], lat[here])) // WINDOW_BLOCK_PX
        rows, columns = blocks.T.clip(0, np.subtract(frame.window_k.shape, 1)).T.astype(int)
        reach = round(_GROUND_WITHIN_KM / (WINDOW_BLOCK_PX * frame.grid.step_km))
        window_k[here] = frame.window_k[rows, columns]
        ground_k[here] = ndimage.maximum_filter(np.nan_to_num(frame.window_k), 2 * reach + 1)[rows, columns]
    # Under a wide overcast the warmest place nearby is still cloud, so the ground is no colder than a mild climate's.
    ground_k = np.maximum(ground_k, 295 - 45 * np.sin(np.radians(lat)) ** 2)
    albedo = np.interp(ground_k - window_k, _COLDER_THAN_GROUND_K, _ALBEDO_BY_COLD)
    return np.array([albedo, broadband_flux_w_m2(window_k)])
