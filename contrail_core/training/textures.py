"""Random fields, and the natural things that are taken for contrails: cirrus streaks, coasts and rivers."""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter, gaussian_filter1d, map_coordinates
from scipy.special import expit

from contrail_core.training.tiles import TILE_PX

# Each pixel as x + iy.
PIXELS = (np.arange(TILE_PX) + 1j * np.arange(TILE_PX)[:, None]).astype(np.complex64)
_WAVES = (fft.rfftfreq(TILE_PX) + 1j * fft.fftfreq(TILE_PX)[:, None]).astype(np.complex64) * 2 * np.pi


def random_line(rng: np.random.Generator, size: int, scale: float) -> np.ndarray:
    """`size` values of unit spread, alike over `scale` of them."""
    return gaussian_filter1d(rng.normal(size=size), scale, mode="wrap") * np.sqrt(2 * np.sqrt(np.pi) * scale)


def random_field(
    rng: np.random.Generator, scale_px: float, slope: float = 1.5, stretch: float = 1.0, angle: float = 0.0
) -> np.ndarray:
    """Unit spread, with a power law below `scale_px`, and `stretch` times longer in the direction `angle`."""
    waves = _WAVES * np.complex64(np.exp(-1j * angle))
    amplitude = (1 + ((waves.real * stretch) ** 2 + waves.imag**2) * scale_px**2) ** (-slope / 2)
    field = fft.irfft2(fft.rfft2(rng.standard_normal(PIXELS.shape, np.float32)) * amplitude)
    return (field - field.mean()) / field.std()


def draw_cirrus(rng: np.random.Generator, envelope: np.ndarray) -> np.ndarray:
    """Absorption optical depth of patchy or fibrous cirrus, which lies where `envelope` is near 1."""
    stretch = np.exp(rng.uniform(0, 1.7))
    fibres = random_field(rng, rng.uniform(4, 14), rng.uniform(1.1, 1.9), stretch, rng.uniform(0, np.pi))
    rows, columns = (axis + rng.uniform(2, 9) * random_field(rng, 40, 2.8) for axis in (PIXELS.imag, PIXELS.real))
    fibres = map_coordinates(fibres, [rows, columns], order=1, mode="grid-wrap")
    cover = np.logaddexp(0, 2 * (fibres + 2.5 * (envelope - 1) + rng.uniform(-0.5, 1))) / 2
    return gaussian_filter(cover * np.exp(rng.uniform(np.log(0.03), np.log(0.3))), rng.uniform(0.65, 1.0))


def draw_surface_k(rng: np.random.Generator) -> np.ndarray:
    """What a coast or a river adds to the brightness temperatures (band, y, x) at 8.5, 11.2 and 12.3 micrometres."""
    turned = (PIXELS - complex(*rng.uniform(40, TILE_PX - 40, 2))) * np.exp(1j * rng.uniform(0, 2 * np.pi))
    distance_px = turned.imag + rng.uniform(3, 15) * random_field(rng, 40, rng.uniform(1.8, 2.4))
    if rng.random() < 0.5:
        shape = expit(distance_px * 2) - 0.5
    else:
        shape = np.exp(-((distance_px / rng.uniform(0.8, 2)) ** 2)) * expit(2 * random_field(rng, 30, 2) + 1)
    # Sand and rock emit poorly at 8.5 micrometres, and vapour damps the surface at 12.3.
    window_k = rng.normal(0, 3)
    bands_k = [window_k * rng.uniform(0.7, 1) + rng.normal(0, 0.8), window_k, window_k * rng.uniform(0.75, 1)]
    return np.array(bands_k, np.float32)[:, None, None] * gaussian_filter(shape, 0.6)
