"""The modified line filter of Duda et al. (sections 2, 3 and 5): more channels, six masks, six sensitivities."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from contrail_core.base.frame import ASH_BANDS, Band, Frame, block_means, enlarge
from contrail_core.detection import line_filter
from contrail_core.detection.interface import ContrailMap, Detector, TileResponse

# The paper gives no width; this did as well as any of three on the training tiles.
_SIGMA_PX = 2.5
_WIDENING_PX = 3
_WIDENING_BACKGROUND_PX = 19


class Thresholds(NamedTuple):
    """The paper's values are the defaults."""

    line: float  # of the line filters' response
    coarse_line: float  # the same in the passes at lower resolution
    min_pixels: float = 10
    min_length_px: float = 15
    min_straightness: float = 0.975
    a: float = 3.45
    b_k: float = 0.2
    c_k: float = 1.0
    d: float = -0.85
    e: float = 0.0
    f_k: float = 0.2
    passes: int = 2

    @property
    def objects(self) -> line_filter.ObjectRule:
        return line_filter.ObjectRule(self.min_pixels, self.min_length_px, self.min_straightness)


# Printed by benchmarks/fit_duda.py, with the score and the frequency bias of each on the training tiles.
SENSITIVITIES = (
    Thresholds(2.3, 2.8, 16, 15, 0.975, 1.05, 0.2, 1.0, -0.9, -0.5, 0.2, 2),  # CDA0: Dice 0.258, bias 0.36
    Thresholds(2.0, 2.8, 22, 15, 0.975, 1.05, 0.2, 1.0, -1.0, -1.0, 0.2, 2),  # CDA1: Dice 0.302, bias 0.56
    Thresholds(1.8, 2.3, 22, 18, 0.975, 0.45, 0.6, 1.0, -1.0, -1.5, 0.2, 2),  # CDA2: Dice 0.339, bias 0.90
    Thresholds(1.7, 2.3, 22, 18, 0.975, 0.45, 0.6, 1.0, -0.95, -1.5, 0.2, 2),  # CDA3: Dice 0.335, bias 1.12
    Thresholds(1.5, 2.2, 22, 18, 0.975, 0.45, 0.6, 1.0, -0.95, -1.5, 0.2, 2),  # CDA4: Dice 0.314, bias 1.77
    Thresholds(1.4, 2.2, 22, 15, 0.975, 0.45, 0.2, 1.0, -1.0, -1.5, 0.2, 3),  # CDA5: Dice 0.265, bias 2.93
)


class DudaDetector(Detector):
    name = "duda"
    bands = ASH_BANDS
    optional_bands = (Band.VAPOUR, Band.CO2)

    def __init__(self, day_sensitivity: int, night_sensitivity: int, widen: bool = False) -> None:
        self.version = f"1-day{day_sensitivity}-night{night_sensitivity}{'-widened' if widen else ''}"
        self._levels = [SENSITIVITIES[level] for level in dict.fromkeys([day_sensitivity, night_sensitivity])]
        self._widen = widen
        self._passes = max(level.passes for level in self._levels)
        self.alignment_px = 2 ** (self._passes - 1)
        self.margin_px = self.alignment_px * (line_filter.reach_px(_SIGMA_PX) + 1)

    def respond(self, tile: Frame) -> TileResponse:
        """A layer of direction bits for each sensitivity and pass."""
        layers = np.zeros((len(self._levels), self._passes, *tile.grid.shape), np.uint16)
        for step, kelvin in enumerate(resolutions(tile.kelvin, self._passes)):
            image, evidence = gather_evidence(kelvin)
            for index, level in enumerate(self._levels):
                threshold = level.coarse_line if step else level.line
                bits = line_filter.direction_bits(image, passes_masks(evidence, level), threshold)
                layers[index, step] = enlarge(bits, 2**step, tile.grid.shape)
        return TileResponse(layers.reshape(-1, *tile.grid.shape))

    def conclude(self, stitched: TileResponse, frame: Frame) -> ContrailMap:
        shape = frame.grid.shape
        masks = np.zeros((len(self._levels), *shape), bool)
        for mask, level, layers in zip(masks, self._levels, np.split(stitched.layers, len(masks)), strict=True):
            for step in range(level.passes):
                found = line_filter.straight_objects(layers[step, :: 2**step, :: 2**step], level.objects)
                mask |= enlarge(found, 2**step, shape)
        contrail = masks[0]
        if len(masks) > 1:
            rows, columns = np.nonzero(masks[0] != masks[1])
            contrail[rows, columns] = masks[np.where(_in_daylight(frame, rows, columns), 0, 1), rows, columns]
        return ContrailMap((widened(contrail, frame.kelvin) if self._widen else contrail).astype(np.float32))


def resolutions(kelvin: dict[Band, np.ndarray], passes: int) -> Iterator[dict[Band, np.ndarray]]:
    for step in range(passes):
        if step:
            kelvin = {band: block_means(values, 2) for band, values in kelvin.items()}
        yield kelvin


def gather_evidence(kelvin: dict[Band, np.ndarray]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The image that lines are sought in, and what each mask compares with its threshold, by the mask's letter."""
    phase, window, dirty = (kelvin[band] for band in ASH_BANDS)
    btd1, btd2 = window - dirty, phase - dirty
    coldness, spread_k = line_filter.normalise(-dirty, _SIGMA_PX)
    image = coldness + line_filter.normalise(btd1, _SIGMA_PX)[0] + line_filter.normalise(btd2, _SIGMA_PX)[0]
    four_terms = image + line_filter.normalise(btd1 + btd2, _SIGMA_PX)[0]
    gradient_k = line_filter.large_scale_gradient_k(dirty)
    # Without the water vapour channel, the sum is scaled up to stand for five terms.
    evidence = {"a": 1.25 * four_terms, "b": btd1, "c": gradient_k - 2 * spread_k}
    if (vapour := kelvin.get(Band.VAPOUR)) is not None:
        five_terms = four_terms + line_filter.normalise(-vapour, _SIGMA_PX)[0]
        evidence["a"] = np.where(np.isnan(vapour), evidence["a"], five_terms)
        contrast = (line_filter.large_scale_gradient_k(vapour) - gradient_k) / (gradient_k + 0.03)
        evidence["d"] = np.where(np.isnan(vapour), np.nan, contrast)
    if (carbon_dioxide := kelvin.get(Band.CO2)) is not None:
        btd3 = phase - carbon_dioxide
        evidence["e"], btd3_spread_k = line_filter.normalise(btd3, _SIGMA_PX)
        evidence["f"] = np.where(np.isnan(btd3), np.nan, line_filter.large_scale_gradient_k(btd3) - 1.5 * btd3_spread_k)
    return image, evidence


def passes_masks(evidence: dict[str, np.ndarray], level: Thresholds) -> np.ndarray:
    """Masks A to F. D, E and F reject nothing where their channel is missing."""
    allowed = (evidence["a"] > level.a) & (evidence["b"] > level.b_k) & (evidence["c"] < level.c_k)
    if "d" in evidence:
        allowed &= ~(evidence["d"] <= level.d)
    if "e" in evidence:
        allowed &= ~(evidence["e"] <= level.e) & ~(evidence["f"] >= level.f_k)
    return allowed


def widened(mask: np.ndarray, kelvin: dict[Band, np.ndarray]) -> np.ndarray:
    """Grow a mask into the pixels that stand out in BTD4 at least half as much as the contrail beside them."""
    phase, window, dirty = (kelvin[band] for band in ASH_BANDS)
    btd4 = window + phase - 2 * dirty
    taps = np.ones(_WIDENING_BACKGROUND_PX)
    excess_k = btd4 - line_filter.local_mean(np.where(mask, np.float32(np.nan), btd4), taps, taps)
    taps = np.ones(2 * _WIDENING_PX + 1)
    contrail_excess_k = line_filter.local_mean(np.where(mask, excess_k, np.float32(np.nan)), taps, taps)
    alike = (contrail_excess_k > 0) & (excess_k > contrail_excess_k / 2)
    return ndimage.binary_dilation(mask, iterations=_WIDENING_PX, mask=alike)


def _in_daylight(frame: Frame, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    from pyorbital.astronomy import cos_zen

    return cos_zen(frame.time.to_datetime64(), *frame.grid.lonlat(rows, columns)) > 0
