"""What an infrared imager sees of the sky: land and sea, low cloud, cirrus and contrails."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from PIL import Image
from scipy import fft, ndimage, sparse
from scipy.spatial import cKDTree

from contrail_core.base.frame import Band
from contrail_core.base.geometry.geodesy import distance_km, offset_km, to_earth_centred_m, wrap_longitude
from contrail_core.maps.land import land_share
from contrail_core.simulation.sky import CRUISE_M, Points, Sky

Kelvin = dict[Band, np.ndarray]

_SECOND_RADIATION_CONSTANT_UM_K = 14387.77
_ICE_K = 220.0
_NOISE_K = 0.05
_BATCH_VALUES = 100_000  # stays in the processor's cache
TEXTURE_PX, _TEXTURE_STEP_KM = 768, 2.0
_LOW_WIND_M_S = (7.0, -4.0)
# Absorption by ice, relative to that near 11 micrometres. Small crystals absorb much more near 12.
_CONTRAIL_ABSORPTION = {Band.VAPOUR: 1, Band.PHASE: 0.76, Band.WINDOW: 1, Band.DIRTY_WINDOW: 1.3, Band.CO2: 1.35}
_CIRRUS_ABSORPTION = {Band.VAPOUR: 1, Band.PHASE: 0.91, Band.WINDOW: 1, Band.DIRTY_WINDOW: 1.14, Band.CO2: 1.18}


@dataclass(frozen=True)
class Scenery:
    """What lies behind the contrails."""

    surface_k: float = 286.0
    low_cloud: float = 0.0  # -1 leaves little of it, and 1 covers more than half of the ground
    cirrus: float = 1.0  # a factor on its optical depth
    mosaic: Kelvin | None = None  # periodic, TEXTURE_PX square; takes the place of the ground and the low cloud


MILD_SCENERY = Scenery()


class Canvas:
    """Pixels that are given by 2-D longitudes and latitudes, which are not finite off the Earth."""

    def __init__(self, lon: np.ndarray, lat: np.ndarray) -> None:
        self._on_earth = np.isfinite(lon) & np.isfinite(lat)
        self._lon, self._lat = (np.where(self._on_earth, angle, 0).astype(np.float32) for angle in (lon, lat))
        places_m = to_earth_centred_m(lon[self._on_earth], lat[self._on_earth])
        self._tree, self._tree_pixels = cKDTree(places_m, balanced_tree=False), np.argwhere(self._on_earth)
        self._pixel_km = np.median(self._tree.query(places_m[:: len(places_m) // 200 + 1], k=2)[0][:, 1]) / 1000

    def add_contrails(self, kelvin: Kelvin, plumes: pd.DataFrame) -> Kelvin:
        """Lay contrails over any background on these pixels, a real one included."""
        return under_contrails(kelvin, self.optical_depth(plumes))

    def optical_depth(self, plumes: pd.DataFrame) -> np.ndarray:
        """The sum of Gaussian puffs that are strung closely along each contrail."""
        puffs = _string_puffs(plumes)
        gap_m, nearest = self._tree.query(to_earth_centred_m(puffs.lon, puffs.lat), distance_upper_bound=15_000)
        puffs, centres = puffs[np.isfinite(gap_m)], self._tree_pixels[nearest[np.isfinite(gap_m)]]
        reach_px = np.ceil(3 * puffs.sigma_km.to_numpy() / self._pixel_km).astype(int)
        values, (height, width) = puffs.to_numpy(np.float32), self._lon.shape
        depth = np.zeros(height * width, np.float32)
        for reach in np.unique(reach_px):
            chosen = np.flatnonzero(reach_px == reach)
            around = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, 1, -1)
            for batch in np.array_split(chosen, len(chosen) * around.size // _BATCH_VALUES + 1):
                lon, lat, sigma_km, peak = values[batch].T[..., None]
                rows, columns = centres[batch].T[..., None] + around
                inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
                pixels = (rows * width + columns) * inside
                east_km, north_km = offset_km(self._lon.take(pixels), self._lat.take(pixels), lon, lat)
                added = inside * peak * np.exp(-(east_km**2 + north_km**2) / (2 * sigma_km**2))
                np.add.at(depth, pixels.ravel(), added.ravel())
        return depth.reshape(height, width)


class Imager(Canvas):
    """A canvas with a background of its own."""

    def __init__(
        self, sky: Sky, lon: np.ndarray, lat: np.ndarray, seed: int = 0, scenery: Scenery = MILD_SCENERY
    ) -> None:
        super().__init__(lon, lat)
        self._sky, self._scenery, self._rng = sky, scenery, np.random.default_rng([seed, 4])
        east_km, north_km = sky.plane_km(self._lon, self._lat)
        self._texture_weights = _bilinear_weights(east_km, north_km)
        self._southerly = np.tanh(-north_km / 600).astype(np.float32)
        self._land = land_share(self._lon, self._lat)
        self._terrain = self._sample(_texture(self._rng, 1.35), (0, 0), 0)
        self._low_cloud = 0.9 * _texture(self._rng, 1.9) + 0.4 * _texture(self._rng, 0.9)
        self._cirrus = [_texture(self._rng, 1.5, stretch=2.2, angle=angle) for angle in (0.35, 0.7)]

    def render(self, time: pd.Timestamp, plumes: pd.DataFrame) -> Kelvin:
        """Brightness temperatures of the whole scene, with one frame of `drift_plumes` in it."""
        return self.measure(self.add_contrails(self.background(time), plumes))

    def measure(self, kelvin: Kelvin) -> Kelvin:
        """With the instrument's noise, and NaN off the Earth."""
        blank = np.where(self._on_earth, 0, np.nan).astype(np.float32)
        return {
            band: values + blank + _NOISE_K * self._rng.standard_normal(blank.shape, np.float32)
            for band, values in kelvin.items()
        }

    def background(self, time: pd.Timestamp) -> Kelvin:
        """Everything but the contrails and the noise."""
        elapsed_s, mosaic = self._sky.elapsed_s(time), self._scenery.mosaic
        if mosaic:
            below = {band: self._sample(values, _LOW_WIND_M_S, elapsed_s) for band, values in mosaic.items()}
        else:
            below = self._ground_and_low_cloud(elapsed_s)
        return _under_ice(below, self._scenery.cirrus * self._cirrus_depth(elapsed_s), _CIRRUS_ABSORPTION)

    def _ground_and_low_cloud(self, elapsed_s: float) -> Kelvin:
        land, terrain, southerly, surface_k = self._land, self._terrain, self._southerly, self._scenery.surface_k
        cloudiness = self._sample(self._low_cloud, _LOW_WIND_M_S, elapsed_s) + self._scenery.low_cloud
        low = np.tanh(np.maximum(cloudiness - 0.55 - 0.5 * land, 0))
        window_k = surface_k + 4 * southerly + land * (4 + 1.6 * terrain) + (1 - land) * 0.4 * terrain - 13 * low
        vapour_k = 1.0 + 0.4 * southerly + land * (0.55 + 0.1 * terrain) - 1.0 * low
        return {
            Band.VAPOUR: 236 + 2 * southerly,
            Band.PHASE: window_k - 2.2 - land * (0.7 + 0.25 * terrain) - 0.9 * low,
            Band.WINDOW: window_k,
            Band.DIRTY_WINDOW: window_k - vapour_k,
            Band.CO2: 268 + 0.55 * (window_k - 286),
        }

    def _cirrus_depth(self, elapsed_s: float) -> np.ndarray:
        """Two sheets that slide over each other, so that the cloud changes shape. It is thickest in humid air."""
        east_m_s, north_m_s = self._sky.air.mean_wind_m_s
        upper = self._sample(self._cirrus[0], (east_m_s + 2, north_m_s - 1), elapsed_s)
        lower = self._sample(self._cirrus[1], (east_m_s - 3, north_m_s + 1), elapsed_s)
        coarse = np.s_[::8, ::8]
        rhi = self._sky.rhi(Points(self._lon[coarse], self._lat[coarse], CRUISE_M - 1500, elapsed_s))
        rhi = np.asarray(Image.fromarray(rhi.astype(np.float32)).resize(upper.shape[::-1], Image.Resampling.BILINEAR))
        return 0.065 * np.log1p(np.exp(1.4 * (upper + lower) + 6 * (rhi - 1))) ** 1.5

    def _sample(self, texture: np.ndarray, wind_m_s: tuple[float, float], elapsed_s: float) -> np.ndarray:
        east_km, north_km = (speed * elapsed_s / 1000 for speed in wind_m_s)
        shift_px = np.array([north_km, east_km]) / _TEXTURE_STEP_KM
        moved = fft.irfft2(ndimage.fourier_shift(fft.rfft2(texture), shift_px, TEXTURE_PX))
        return (self._texture_weights @ moved.ravel()).reshape(self._lon.shape)


def _bilinear_weights(east_km: np.ndarray, north_km: np.ndarray) -> sparse.csr_array:
    """A matrix that takes a periodic texture to the pixels. It is made once, since the pixels never move."""
    (row, down), (column, right) = (np.divmod(km.ravel() / _TEXTURE_STEP_KM, 1) for km in (north_km, east_km))
    rows, columns = (
        (start.astype(np.int32)[:, None] + np.array(steps, np.int32)) % TEXTURE_PX
        for start, steps in ((row, [0, 0, 1, 1]), (column, [0, 1, 0, 1]))
    )
    weights = np.stack([a * b for a in (1 - down, down) for b in (1 - right, right)], axis=1, dtype=np.float32)
    starts = np.arange(0, weights.size + 1, 4, dtype=np.int32)
    return sparse.csr_array((weights.ravel(), (rows * TEXTURE_PX + columns).ravel(), starts), (len(row), TEXTURE_PX**2))


def _texture(rng: np.random.Generator, slope: float, stretch: float = 1, angle: float = 0) -> np.ndarray:
    """Periodic noise of unit variance, whose amplitude falls as the wavenumber to the power `slope`."""
    north, east = np.meshgrid(np.fft.fftfreq(TEXTURE_PX), np.fft.rfftfreq(TEXTURE_PX), indexing="ij")
    along, across = east * np.cos(angle) + north * np.sin(angle), north * np.cos(angle) - east * np.sin(angle)
    wavenumber = np.hypot(along * stretch, across)
    amplitude = np.hypot(wavenumber, 1 / 250) ** -slope * np.exp(-((wavenumber / 0.3) ** 2))
    noise = np.fft.irfft2(amplitude * np.exp(2j * np.pi * rng.random(amplitude.shape)))
    return ((noise - noise.mean()) / noise.std()).astype(np.float32)


def _string_puffs(plumes: pd.DataFrame) -> pd.DataFrame:
    """Puffs about one sigma apart between neighbouring points, weighted so that their sum has the plume's depth."""
    points = plumes[["lon", "lat", "sigma_km", "optical_depth"]].to_numpy()
    joined = (np.diff(plumes.waypoint) == 1) & (np.diff(plumes.contrail) == 0)
    start, change = points[:-1][joined], np.diff(points, axis=0)[joined]
    change[:, 0] = wrap_longitude(change[:, 0])
    length_km = distance_km(*start[:, :2].T, *(start + change)[:, :2].T)
    counts = np.ceil(length_km / start[:, 2]).astype(int)
    piece = np.repeat(np.arange(len(counts)), counts)
    share = (np.arange(len(piece)) - (counts.cumsum() - counts)[piece] + 0.5) / counts[piece]
    lon, lat, sigma_km, depth = (start[piece] + share[:, None] * change[piece]).T
    peak = depth * length_km[piece] / counts[piece] / (np.sqrt(2 * np.pi) * sigma_km)
    return pd.DataFrame({"lon": lon, "lat": lat, "sigma_km": sigma_km, "peak": peak})


def split_window_signal_k(behind: Kelvin, optical_depth: np.ndarray) -> np.ndarray:
    """How much a contrail adds to the difference between 11.2 and 12.3 micrometres, over what lies behind it."""
    seen = under_contrails(behind, optical_depth)
    return (seen[Band.WINDOW] - seen[Band.DIRTY_WINDOW]) - (behind[Band.WINDOW] - behind[Band.DIRTY_WINDOW])


def under_contrails(kelvin: Kelvin, optical_depth: np.ndarray) -> Kelvin:
    return _under_ice(kelvin, optical_depth, _CONTRAIL_ABSORPTION)


def _under_ice(kelvin: Kelvin, optical_depth: np.ndarray, absorption: dict[Band, float]) -> Kelvin:
    """A thin layer of ice lets part of the radiance from below through, and adds its own (Planck's law)."""
    covered = {}
    for band, below_k in kelvin.items():
        scale_k = _SECOND_RADIATION_CONSTANT_UM_K / band.value
        through = np.exp(-absorption[band] * optical_depth)
        radiance = through / np.expm1(scale_k / below_k) + (1 - through) / float(np.expm1(scale_k / _ICE_K))
        covered[band] = (scale_k / np.log1p(1 / radiance)).astype(np.float32)
    return covered
