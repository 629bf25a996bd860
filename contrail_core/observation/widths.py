"""A contrail's own width, without the imager's blur, and how fast it grows."""

import numpy as np
import pandas as pd

from contrail_core.attribution.sightings import nearest_frame
from contrail_core.base.columns import ENDS
from contrail_core.base.geometry.footprint import BLUR_PX, pixel_footprint
from contrail_core.base.geometry.geodesy import bearing_deg
from contrail_core.base.settings import Settings
from contrail_core.flights.interpolation import seconds

# By origin, the share of its width that a contrail keeps in the image where it is measured. Along a trace that image
# has lost its local mean, which eats into the flanks. A detector's mask is about as wide whatever it marks.
_SHARE_KEPT = {"trace": 0.85, "followed": 1.0}
_RESOLVED_FROM_BLURS = 1.5
_LEAST_WIDTH_ERROR_KM = 0.7
_FEWEST_FRAMES, _STANDARD_ERRORS = 3, 2.0


def add_widths(
    detections: pd.DataFrame, contrails: pd.DataFrame, frames: pd.DataFrame, settings: Settings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The two tables with `corrected_width_km` and `spreading_km_h`, which are missing unless they were measured."""
    seen_km = detections["width_km"]
    blur_km = BLUR_PX * np.maximum(_pixel_across_km(detections, frames), settings.imagery.grid_step_km)
    share_kept = detections["origin"].map(_SHARE_KEPT).astype(float)
    blurred_km = seen_km.where(seen_km >= _RESOLVED_FROM_BLURS * blur_km) / share_kept
    detections = detections.assign(corrected_width_km=np.sqrt(blurred_km**2 - blur_km**2))
    rates_km_h = _spreading_km_h(detections[blurred_km.notna()])
    return detections, contrails.assign(spreading_km_h=rates_km_h.reindex(contrails["contrail_id"]).to_numpy())


def _pixel_across_km(detections: pd.DataFrame, frames: pd.DataFrame) -> np.ndarray:
    if detections.empty:
        return np.zeros(0)
    frames, ends = frames.sort_values("frame_time"), detections[ENDS].to_numpy().T
    own = frames.iloc[nearest_frame(seconds(frames["frame_time"]), seconds(detections["frame_time"]))]
    footprint = pixel_footprint(ends[0], ends[1], *own[["satellite_longitude", "nadir_pixel_km"]].to_numpy().T)
    return footprint.across_km(np.radians(bearing_deg(*ends)))


def _spreading_km_h(resolved: pd.DataFrame) -> pd.Series:
    """The least-squares slope of width against time, where it stands clear of its error.

    Ice does not draw together, so a falling width is a contrail's edges fading, and no rate.
    """
    frames = resolved.groupby(["contrail_id", "frame_time"], as_index=False)["corrected_width_km"].mean()
    tracks = frames.groupby("contrail_id")
    hours = (frames["frame_time"] - tracks["frame_time"].transform("mean")) / pd.Timedelta(hours=1)
    km = frames["corrected_width_km"] - tracks["corrected_width_km"].transform("mean")
    sums = pd.DataFrame({"hh": hours**2, "hk": hours * km, "kk": km**2}).groupby(frames["contrail_id"]).sum()
    slope, count = sums["hk"] / sums["hh"], tracks.size()
    scatter_km2 = ((sums["kk"] - slope * sums["hk"]) / (count - 2)).clip(lower=_LEAST_WIDTH_ERROR_KM**2)
    return slope.where((count >= _FEWEST_FRAMES) & (slope > _STANDARD_ERRORS * np.sqrt(scatter_km2 / sums["hh"])))
