"""A sharp image as a real sensor would have measured it: in its channels, blurred, sampled and gridded again."""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from contrail_core.base.frame import ASH_BANDS, Frame
from contrail_core.base.geometry.footprint import SHARP_PIXEL_KM, PixelFootprint
from contrail_core.base.sensors import BLUR_PER_PIXEL, FULL_WIDTH_PER_SIGMA, Sensor

_PAD_PX = 12  # beyond the reach of the widest blur


def as_measured(sharp: Frame, sensor: Sensor, rng: np.random.Generator) -> Frame:
    """From the frame's satellite, with the footprint at its middle all over. No pixel may be missing."""
    frame = replace(sharp, sensor=sensor.name, nadir_pixel_km=sensor.nadir_pixel_km)
    footprint = frame.pixel_footprint(frame.grid.height / 2, frame.grid.width / 2)
    mixed = np.tensordot(sensor.band_mixing(), [frame.kelvin[band] for band in ASH_BANDS], 1)
    kelvin = frame.kelvin | dict(zip(ASH_BANDS, mixed, strict=True))
    measured = _resampled(np.stack(list(kelvin.values())), footprint, frame.grid.step_km, sensor.noise_k, rng)
    return replace(frame, kelvin=dict(zip(kelvin, measured, strict=True)))


def _resampled(
    kelvin: np.ndarray, footprint: PixelFootprint, step_km: float, noise_k: float, rng: np.random.Generator
) -> np.ndarray:
    """(band, y, x), north up."""
    sine, cosine = np.sin(footprint.towards_satellite_rad), np.cos(footprint.towards_satellite_rad)
    axes = np.array([[-cosine, sine], [sine, cosine]])  # the long and the short one, each as (down, right)
    spacing_px = np.array([footprint.long_km, footprint.short_km]) / step_km
    # The sharp image has some of the blur already.
    lacking_px2 = (spacing_px**2 - (SHARP_PIXEL_KM / step_km) ** 2) * (BLUR_PER_PIXEL / FULL_WIDTH_PER_SIGMA) ** 2
    padded = np.pad(kelvin, [(0, 0), (_PAD_PX, _PAD_PX), (_PAD_PX, _PAD_PX)], "reflect")
    waves = (
        2 * np.pi * np.stack(np.meshgrid(fft.fftfreq(padded.shape[1]), fft.rfftfreq(padded.shape[2]), indexing="ij"))
    )
    response = np.exp(-0.5 * np.tensordot(lacking_px2, np.tensordot(axes, waves, 1) ** 2, 1))
    blurred = fft.irfft2(fft.rfft2(padded) * response, padded.shape[1:])

    to_samples = axes / spacing_px[:, None]
    among_samples = np.tensordot(to_samples, np.indices(kelvin.shape[1:]) + _PAD_PX, 1)
    first = np.floor(among_samples.min(axis=(1, 2), keepdims=True))
    among_samples -= first
    lattice = np.indices(among_samples.max(axis=(1, 2)).astype(int) + 2) + first
    sampled_at = np.tensordot(np.linalg.inv(to_samples), lattice, 1)
    samples = (ndimage.map_coordinates(band, sampled_at, mode="mirror") for band in blurred)
    noisy = (band + rng.normal(0, noise_k, band.shape) for band in samples)
    return np.stack([ndimage.map_coordinates(band, among_samples, np.float32, order=1) for band in noisy])
