"""Synthetic training scenes (Chevallier et al. 2023): CoCiP's contrails as ice cloud over real, contrail-free tiles."""

import logging
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_closing, binary_opening, gaussian_filter, gaussian_filter1d
from scipy.special import expit

from contrail_core.base.frame import ASH_BANDS, ash_rgb
from contrail_core.training.plumes import Plume, simulate_plumes
from contrail_core.training.textures import PIXELS, draw_cirrus, draw_surface_k, random_field, random_line
from contrail_core.training.tiles import OPENCONTRAILS_SHIFT_PX, TILE_PX, Tiles, is_contrail, kelvin_from_ash, to_bytes

logger = logging.getLogger(__name__)

PIXEL_KM = 2.0
SECOND_RADIATION_CONSTANT_UM_K = 14387.77
WAVELENGTHS_UM = np.array([band.value for band in ASH_BANDS], np.float32)[:, None, None]
# These match the contrails of the OpenContrails training tiles, as benchmarks/synthetic_scenes.py shows.
ABSORPTION_PER_OPTICAL_DEPTH = 0.8
SENSOR_BLUR_PX = (0.65, 1.0)
LABEL_WIDTH_PER_SIGMA = 2.1
MEDIAN_LENGTH_PX = 50
# Contrails that overlap share the same vapour, so their optical depths do not add without limit.
ABSORPTION_CAP = 0.45
# Beyond this Gaussian width, labellers take a trail for cirrus.
WIDEST_LABELLED_SIGMA_PX = 2.3
# Nineteen in twenty real labels are longer.
SHORTEST_LABEL_PX = 10


@dataclass(frozen=True)
class Trail:
    """One contrail on a tile, as values at the pixels that it touches."""

    pixels: np.ndarray  # into the flattened tile
    absorption: np.ndarray  # optical depth at 11.2 micrometres
    label: np.ndarray  # 0 to 1, half a pixel off like the real ones
    step: np.ndarray  # whole pixels from its start
    core: np.ndarray  # 1 on its axis, falling to 0
    flank: np.ndarray  # 1 just beside it


@dataclass(frozen=True)
class SyntheticScene:
    ash: np.ndarray  # (y, x, colour), 0 to 255
    masks: np.ndarray  # (contrail, y, x), 0 to 255 as Tiles.label; a contrail too faint to see has none


def synthesise_tiles(backgrounds: Tiles, count: int, seed: int) -> Tiles:
    rng = np.random.default_rng(seed)
    logger.info("Making %d synthetic scenes on %d backgrounds", count, len(backgrounds))
    plumes = simulate_plumes(rng, atmospheres=min(1 + count // 100, 10))
    shape = (count, TILE_PX, TILE_PX)
    tiles = Tiles(np.empty((*shape, 3), np.uint8), np.empty(shape, np.uint8), np.full(count, OPENCONTRAILS_SHIFT_PX))
    # Contrails are seen over warm ground and low cloud, seldom over cold tops.
    warmth = 20 + backgrounds.ash[:, ::8, ::8, 2].mean(axis=(1, 2))
    for index, background in enumerate(rng.choice(len(backgrounds), count, p=warmth**2 / np.sum(warmth**2))):
        scene = draw_scene(backgrounds.ash[background], plumes, rng)
        tiles.ash[index], tiles.label[index] = scene.ash, scene.masks.max(axis=0, initial=0)
    return tiles


def draw_scene(background: np.ndarray, plumes: list[Plume], rng: np.random.Generator) -> SyntheticScene:
    kelvin = kelvin_from_ash(np.rot90(background, int(rng.integers(4)))[:: rng.choice([-1, 1])])
    if rng.random() < 0.25:
        kelvin = kelvin + draw_surface_k(rng) * expit((kelvin[1] - 275) / 3)
    # Contrails and cirrus gather in the same moist air.
    moist = expit(2.5 * random_field(rng, 60, 2.5) + rng.uniform(-1, 1.5))
    cloud_k = rng.uniform(212, 232)
    if rng.random() < 0.7:
        cirrus = draw_cirrus(rng, moist)
        kelvin = add_ice_cloud(kelvin, cirrus, cloud_k, rng.uniform(1.05, 1.28), rng.uniform(0.62, 0.9))
    trails = _draw_trails(plumes, moist, rng)
    absorption = np.zeros(TILE_PX**2, np.float32)
    for trail in trails:
        absorption[trail.pixels] += trail.absorption
    mottle = np.exp(rng.uniform(0.08, 0.3) * gaussian_filter(rng.standard_normal(PIXELS.shape, np.float32), 1.1) * 3.9)
    absorption = cap_absorption(absorption.reshape(PIXELS.shape) * mottle)
    kelvin = add_ice_cloud(kelvin, absorption, cloud_k, rng.uniform(1.08, 1.32), rng.uniform(0.58, 0.8))
    ash = ash_rgb(dict(zip(ASH_BANDS, kelvin, strict=True)))
    masks = [mask for trail in trails if is_contrail(mask := _visible_mask(trail, ash)).any()]
    return SyntheticScene(to_bytes(ash), np.array(masks, np.uint8).reshape(-1, TILE_PX, TILE_PX))


def cap_absorption(absorption: np.ndarray) -> np.ndarray:
    return ABSORPTION_CAP * np.tanh(absorption / ABSORPTION_CAP)


def add_ice_cloud(
    kelvin: np.ndarray, absorption: np.ndarray, cloud_k: float, ratio_12: float, ratio_8: float
) -> np.ndarray:
    """A layer that absorbs and emits: L = t L(below) + (1 - t) B(cloud), with t = exp(-absorption).

    The ratios give the absorption at 12.3 and 8.5 micrometres over that at 11.2. Small crystals have them far from 1.
    """
    scale_k = SECOND_RADIATION_CONSTANT_UM_K / WAVELENGTHS_UM
    transmittance = np.exp(-absorption * np.array([ratio_8, 1, ratio_12], np.float32)[:, None, None])
    radiance = transmittance / np.expm1(scale_k / kelvin) + (1 - transmittance) / np.expm1(scale_k / cloud_k)
    return scale_k / np.log1p(1 / radiance)


def _draw_trails(plumes: list[Plume], moist: np.ndarray, rng: np.random.Generator) -> list[Trail]:
    """From none to an outbreak, mostly along a few airways, so that they run side by side and cross."""
    count = 0 if rng.random() < 0.1 else int(np.exp(rng.uniform(np.log(3), np.log(60))))
    airways, blur_px = rng.uniform(0, np.pi, rng.integers(1, 4)), rng.uniform(*SENSOR_BLUR_PX)
    chance = moist.ravel().astype(float) ** 3
    places = rng.choice(PIXELS.ravel(), count, p=chance / chance.sum())
    strength = rng.lognormal(0, 0.3)
    trails = []
    for place in places:
        heading = rng.choice(airways) + rng.normal(0, 0.12) if rng.random() < 0.7 else rng.uniform(0, np.pi)
        centre = place + complex(*rng.uniform(-0.5, 0.5, 2))
        heading += np.pi * rng.integers(2)
        trails.append(lay_trail(plumes[rng.integers(len(plumes))], centre, heading, blur_px, strength, rng))
    return trails


def lay_trail(
    plume: Plume, centre: complex, heading: float, blur_px: float, strength: float, rng: np.random.Generator
) -> Trail:
    """A stretch of a plume, with the bends, gaps and ragged ends that CoCiP's smooth weather does not give."""
    whole_px = plume.along_km[-1] / PIXEL_KM
    length = int(np.clip(rng.lognormal(np.log(MEDIAN_LENGTH_PX), 0.7), 10, whole_px))
    steps = np.arange(length)
    at_km = (steps + rng.uniform(0, whole_px - length)) * PIXEL_KM
    drift_km, width_km, depth = (
        np.interp(at_km, plume.along_km, values) for values in (plume.across_km, plume.width_km, plume.optical_depth)
    )
    wobble = rng.uniform(0.03, 0.15) + 0.25 * rng.random() * plume.age_s / 3600
    offset_px = (drift_km - drift_km.mean()) / PIXEL_KM + wobble * random_line(rng, length, 5)
    # CoCiP's width is that of a Gaussian, times the root of 8 (Schumann 2012).
    own_px = width_km / PIXEL_KM / np.sqrt(8) * np.exp(0.15 * random_line(rng, length, 6))
    sigma_px = np.hypot(own_px, blur_px)
    ends = expit(steps / rng.uniform(0.6, 4) - 1.5) * expit(steps[::-1] / rng.uniform(0.6, 4) - 1.5)
    gaps = expit(4 * (random_line(rng, length, 4) + rng.uniform(1.2, 3.5)))
    lumps = np.exp(rng.uniform(0.08, 0.3) * random_line(rng, length, rng.uniform(2, 6)))
    peak = ABSORPTION_PER_OPTICAL_DEPTH * strength * depth * own_px / sigma_px * ends * gaps * lumps

    turn = np.exp(-1j * heading)
    local = (PIXELS.ravel() - np.complex64(centre)) * np.complex64(turn) + (length - 1) / 2
    reach_px = np.abs(offset_px).max() + 4.5 * sigma_px.max()
    pixels = np.flatnonzero((np.abs(local.imag) < reach_px) & (local.real > -0.5) & (local.real < length - 0.5))
    along = local.real[pixels]
    across, sigma = local.imag[pixels] - np.interp(along, steps, offset_px), np.interp(along, steps, sigma_px)
    # Wind shear leaves one edge sharper than the other.
    skew = np.exp(rng.normal(0, 0.25) * np.sign(across) * (1 - blur_px / sigma))
    core = np.exp(-0.5 * (across / sigma / skew) ** 2)
    inside_px = LABEL_WIDTH_PER_SIGMA / 2 * sigma * skew - np.abs(across - (complex(0.5, 0.5) * turn).imag)
    label = expit(inside_px / 0.2) * expit((WIDEST_LABELLED_SIGMA_PX - sigma) / 0.25)
    flank = np.exp(-2 * (np.abs(across) / sigma - 2.7) ** 2)
    return Trail(pixels, np.interp(along, steps, peak) * core, label, np.round(along).astype(int), core, flank)


def _visible_mask(trail: Trail, ash: np.ndarray) -> np.ndarray:
    """The label where the trail is darker than its flanks by more than they vary, as a labeller would need."""
    mask = np.zeros(TILE_PX**2, np.uint8)
    if trail.pixels.size:
        darkness = -ash.reshape(-1, 3)[trail.pixels] @ np.array([1.0, 1.0, 0.3])

        def mean_along(values: np.ndarray, weight: np.ndarray, over_px: float) -> np.ndarray:
            total, count = (gaussian_filter1d(np.bincount(trail.step, w), over_px) for w in (values * weight, weight))
            return (total / (count + 1e-6))[trail.step]

        beside = mean_along(darkness, trail.flank, 6)
        contrast = mean_along(darkness, trail.core**2, 6) - beside
        clutter = np.sqrt(mean_along((darkness - beside) ** 2, trail.flank, 8))
        is_there = expit((mean_along(trail.absorption, trail.core**2, 1.5) - 0.008) / 0.002)
        visible = expit(5 * (contrast / (0.025 + 0.33 * clutter) - 1)) * is_there
        mask[trail.pixels] = to_bytes(_without_stubs(trail.label * visible, trail.step))
    return mask.reshape(PIXELS.shape)


def _without_stubs(label: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Labellers leave out what is too short to be a line."""
    marked = np.bincount(step, label > 0.5) > 0
    lines = binary_opening(binary_closing(marked, np.ones(3)), np.ones(SHORTEST_LABEL_PX))
    return label * np.where(lines[step], 1, 0.3)
