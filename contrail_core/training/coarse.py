"""Crops as coarser sensors would have measured them, so that one network serves ABI, FCI and SEVIRI out to the limb."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from contrail_core.base.frame import ASH_BANDS, kelvin_of_ash
from contrail_core.base.geometry.footprint import SHARP_PIXEL_KM, PixelFootprint
from contrail_core.base.sensors import BLUR_PER_PIXEL, FULL_WIDTH_PER_SIGMA, SENSORS, Sensor

# The share of the coarse crops, and the range of the viewing angle in degrees. The tiles show ABI at small angles.
VIEWS = {"abi": (0.15, 50, 72), "fci": (0.25, 30, 70), "seviri": (0.6, 30, 68)}
TILE_SIZES_KM = (2.0, 3.2)  # the footprints that the tiles were taken with
# Files do not always tell their sensor, so the network must also judge the sharpness for itself.
MISTOLD_SHARE, MISTOLD_SIZES_KM = 0.25, (2.0, 5.0)
STRIPED_SHARE = 0.12  # by unequal detectors; the blur has removed the stripes that crops are given
_PAD_PX = 16
_KELVIN_OF_BLACK = np.stack(list(kelvin_of_ash(np.zeros(3)).values()))
_KELVIN_PER_COLOUR = np.stack(list(kelvin_of_ash(np.eye(3)).values())) - _KELVIN_OF_BLACK[:, None]


def coarsen(ash: Tensor, sensors: list[Sensor], footprint: PixelFootprint, rng: np.random.Generator) -> Tensor:
    """Crops (crop, colour, y, x) in other channels, blurred, sampled, with noise, and bilinearly gridded again."""

    def tensor(values: object) -> Tensor:
        return torch.tensor(np.asarray(values), dtype=torch.float32, device=ash.device)

    count, size_px = len(ash), ash.shape[-1]
    sine, cosine = np.sin(footprint.towards_satellite_rad), np.cos(footprint.towards_satellite_rad)
    axes = np.array([[sine, -cosine], [cosine, sine]]).transpose(2, 0, 1)  # the long and the short one, as (x, y)
    spacing_px = np.column_stack([footprint.long_km, footprint.short_km]) / SHARP_PIXEL_KM
    sigma = BLUR_PER_PIXEL / FULL_WIDTH_PER_SIGMA * rng.uniform(0.7, 1.25, (count, 1))

    # Missing pixels carry no weight, which rides along as a fourth colour.
    seen = ~ash[:, :1].isnan()
    padded = functional.pad(torch.cat([ash.nan_to_num(), seen], 1), [_PAD_PX] * 4)
    padded_px = padded.shape[-1]
    waves = 2 * np.pi * tensor(np.meshgrid(np.fft.rfftfreq(padded_px), np.fft.fftfreq(padded_px)))
    blur = torch.einsum("cai,iyx->cayx", tensor(axes * (sigma * np.sqrt(spacing_px**2 - 1))[..., None]), waves)
    blurred = torch.fft.irfft2(torch.fft.rfft2(padded) * (-0.5 * blur.square().sum(1, keepdim=True)).exp())

    def resample(image: Tensor, matrix: np.ndarray, result_px: int, mode: str) -> Tensor:
        """`matrix` takes the result's pixels to the image's, both counted from the middle."""
        theta = functional.pad(tensor(matrix * result_px / image.shape[-1]), [0, 1])
        places = functional.affine_grid(theta, [count, 1, result_px, result_px], align_corners=False)
        return functional.grid_sample(image, places, mode, align_corners=False)

    to_pixels = (axes * spacing_px[..., None]).transpose(0, 2, 1)
    samples = resample(blurred, to_pixels, size_px * 3 // 2, "bicubic")
    to_colours = np.linalg.inv(_KELVIN_PER_COLOUR)
    noise_k = np.array([sensor.noise_k for sensor in sensors])[:, None, None] * rng.uniform(0.2, 2, (count, 1, 1))
    generator = torch.Generator(ash.device).manual_seed(int(rng.integers(2**32)))
    noise = torch.randn(samples[:, :3].shape, generator=generator, device=ash.device)
    stripes = noise[:, :, :1] * tensor(1.5 * (rng.random((count, 1, 1, 1)) < STRIPED_SHARE))
    noise = (noise + stripes) * samples[:, 3:]
    # Detection undoes a known sensor's difference from ABI, so some crops have none. But a file may not tell.
    unlike_abi = np.stack([sensor.band_mixing() for sensor in sensors]) - np.eye(len(ASH_BANDS))
    change = to_colours @ (unlike_abi * rng.uniform(-0.6, 1.3, (count, 1, 1)).clip(0))
    mixing = np.concatenate([np.eye(3) + change @ _KELVIN_PER_COLOUR, change @ _KELVIN_OF_BLACK[:, None]], axis=2)
    colours = torch.einsum("cij,cjyx->ciyx", tensor(mixing), samples)
    colours += torch.einsum("cij,cjyx->ciyx", tensor(to_colours * noise_k), noise)
    gridded = resample(torch.cat([colours, samples[:, 3:]], 1), np.linalg.inv(to_pixels), size_px, "bilinear")
    return torch.where(seen, (gridded[:, :3] / gridded[:, 3:].clamp(1e-3)).clamp(0, 1), torch.nan)


def draw_views(count: int, rng: np.random.Generator) -> tuple[list[Sensor], PixelFootprint]:
    shares, lowest_deg, highest_deg = np.array(list(VIEWS.values())).T
    chosen = rng.choice(len(VIEWS), count, p=shares)
    sensors = [SENSORS[list(VIEWS)[index]] for index in chosen]
    short_km = np.array([sensor.nadir_pixel_km for sensor in sensors]) * rng.uniform(1, 1.15, count)
    zenith_rad = np.radians(rng.uniform(lowest_deg[chosen], highest_deg[chosen]))
    return sensors, PixelFootprint(short_km, short_km / np.cos(zenith_rad), rng.uniform(0, np.pi, count))


def told_sizes_km(coarse_km: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The footprints that the network is told for `count` crops, of which the first are coarse."""
    right_km = np.append(coarse_km, rng.uniform(*TILE_SIZES_KM, count - len(coarse_km)))
    return np.where(rng.random(count) < MISTOLD_SHARE, rng.uniform(*MISTOLD_SIZES_KM, count), right_km)
