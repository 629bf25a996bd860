"""What an ONNX model wants to be given: its channels and their scaling, as its metadata declare them."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, Json, model_validator
from scipy.ndimage import distance_transform_edt

from contrail_core.base.frame import Band, Frame, enlarge
from contrail_core.base.sensors import in_abi_channels

# Sensors' channels differ by this much: ABI's 8.4 and SEVIRI's 8.7, or their 11.2 and 10.8.
WAVELENGTH_TOLERANCE_UM = 0.45
_FOOTPRINT_BLOCK_PX = 32


def _nearest_band(wavelength_um: object) -> Band:
    if isinstance(wavelength_um, Band):
        return wavelength_um
    if isinstance(wavelength_um, int | float):
        for band in Band:
            if abs(band.value - wavelength_um) <= WAVELENGTH_TOLERANCE_UM:
                return band
    raise ValueError(f"must be one of {', '.join(str(band.value) for band in Band)} micrometres")


_Wavelength = Annotated[Band, BeforeValidator(_nearest_band)]


class Channel(BaseModel):
    """A brightness temperature, or a difference of two, with `range_k` mapped onto 0 to 1."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    band_um: _Wavelength
    minus_um: _Wavelength | None = None
    range_k: tuple[float, float]
    clip: bool = True

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.range_k[0] == self.range_k[1]:
            raise ValueError("the two ends of range_k must differ")
        return self

    def scale(self, kelvin: dict[Band, np.ndarray]) -> np.ndarray:
        values = kelvin[self.band_um] if self.minus_um is None else kelvin[self.band_um] - kelvin[self.minus_um]
        low, high = self.range_k
        scaled = (values - low) / (high - low)
        scaled[np.isinf(scaled)] = np.nan
        return scaled.clip(0, 1) if self.clip else scaled


# Ng et al. 2023; the same colours as frame.ash_rgb.
ASH_CHANNELS = (
    Channel(band_um=Band.DIRTY_WINDOW, minus_um=Band.WINDOW, range_k=(-4, 2)),
    Channel(band_um=Band.WINDOW, minus_um=Band.PHASE, range_k=(-4, 5)),
    Channel(band_um=Band.WINDOW, range_k=(243, 303)),
)


class Metadata(BaseModel):
    """The entries of a model's metadata that are understood. docs/training.md describes them."""

    model_config = ConfigDict(frozen=True)

    channels: Json[Annotated[tuple[Channel, ...], Field(min_length=1)]] = ASH_CHANNELS
    footprint_km: Json[tuple[float, float]] | None = None
    output: Literal["probability", "logits"] = "probability"
    missing_pixels: Literal["nearest", "nan"] = "nearest"
    margin_px: int = Field(64, ge=0, le=1024)
    alignment_px: int = Field(32, ge=1, le=1024)
    regional_weight: float = Field(0, ge=0, le=5)

    @property
    def bands(self) -> tuple[Band, ...]:
        used = {band for channel in self.channels for band in (channel.band_um, channel.minus_um)}
        return tuple(band for band in Band if band in used)

    @property
    def channel_count(self) -> int:
        return len(self.channels) + bool(self.footprint_km)

    def image_of(self, frame: Frame) -> np.ndarray:
        """The model's input, (channel, y, x)."""
        kelvin = in_abi_channels(frame.kelvin, frame.sensor)
        layers = [channel.scale(kelvin) for channel in self.channels]
        if self.footprint_km:
            layers.append(_coarseness(frame, self.footprint_km, layers[0].shape))
        return np.stack(layers, dtype=np.float32)


def _coarseness(frame: Frame, range_km: tuple[float, float], shape: tuple[int, ...]) -> np.ndarray:
    """The footprint's size from 0 to 1, in blocks that lie fixed on the map, so that all tiles agree on them."""
    grid, block_px = frame.grid, _FOOTPRINT_BLOCK_PX
    # A grid's edges lie at whole or half pixels, where rounding could go either way.
    top, left = (int((at_px + 0.25) % block_px) for at_px in (-grid.top_m / grid.row_step_m, grid.left_m / grid.step_m))
    rows, columns = np.ogrid[-top : shape[0] : block_px, -left : shape[1] : block_px]
    size_km = frame.pixel_footprint(rows + block_px / 2, columns + block_px / 2).size_km
    blocks = np.interp(size_km, range_km, (0, 1)).astype(np.float32)
    return enlarge(blocks, block_px, (top + shape[0], left + shape[1]))[top:, left:]


def fill_from_nearest(image: np.ndarray) -> np.ndarray:
    """Give each missing pixel of (channel, y, x) its nearest seen pixel's values, so that a gap is no dark line."""
    missing = np.isnan(image).any(axis=0)
    if not missing.any():
        return image
    rows, columns = distance_transform_edt(missing, return_distances=False, return_indices=True)
    return image[:, rows, columns]
