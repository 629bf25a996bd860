"""What other flights' contrails explain of each strip."""

from typing import NamedTuple

import numpy as np

from contrail_core.attribution.traces.bins import Bins, near_in_row, sort_into_bins
from contrail_core.attribution.traces.strips import OFFSETS, REACH_KM, SLOTS, Strips
from contrail_core.base.compiling import compiled_loosely, inlined

CLAIM_STEPS = 250
OLDER, YOUNGER = 0, 1
_LEAST_CLAIM = 0.1
_SMALLEST_COSINE = np.cos(np.radians(25))  # a steeper crossing is a blur across the strip, and is no rival
_HALF_WIDTH_KM = 3.0
_BIN_KM = 24.0  # at least the strip's reach, so that a cell's rivals lie in the nine bins around it


class _Claimants(NamedTuple):
    """The cells in which a flight's contrail probably shows, sorted by period and place."""

    flight: np.ndarray
    x_km: np.ndarray
    y_km: np.ndarray
    along_x: np.ndarray
    along_y: np.ndarray
    length_km: np.ndarray
    age_s: np.ndarray
    probability: np.ndarray


def line_places_km(strips: Strips, offset_km: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The x and y of each cell's point at an offset across its trace."""
    return strips.x_km - offset_km * strips.along_y, strips.y_km + offset_km * strips.along_x


def rival_claims(strips: Strips, offset_km: np.ndarray, shows: np.ndarray) -> np.ndarray:
    """(station, slot, OLDER or YOUNGER, offset): how surely another flight's contrail lies there, in 1 / CLAIM_STEPS.

    `shows` is the probability, for each cell, that its own flight's contrail shows at `offset_km`.
    """
    first_frame = strips.first_period - strips.first_period.min()
    x_km, y_km = line_places_km(strips, offset_km)
    station, slot = cells = np.nonzero(strips.seen & (shows >= _LEAST_CLAIM))
    bins = sort_into_bins(first_frame[station] + slot, x_km[cells], y_km[cells], _BIN_KM)
    cells = (station[bins.order], slot[bins.order])
    values = (x_km, y_km, strips.along_x, strips.along_y, strips.length_km, strips.age_s, shows)
    claimants = _Claimants(strips.flight[cells[0]], *(each[cells].astype(np.float32) for each in values))
    claims = np.zeros((*shows.shape, 2, OFFSETS), np.uint8)
    _gather(strips, first_frame, bins, claimants, claims)
    return claims


@compiled_loosely
def explained_away(ratios: np.ndarray, claims: np.ndarray) -> np.ndarray:
    """Where a rival's contrail lies, a line is expected anyway, and says that much less for this flight."""
    left = ratios.copy()
    for station in range(len(ratios)):
        for slot in range(SLOTS):
            for offset in range(OFFSETS):
                claim = max(claims[station, slot, OLDER, offset], claims[station, slot, YOUNGER, offset]) / CLAIM_STEPS
                left[station, slot, offset] -= int(0.7 * claim * max(ratios[station, slot, offset], 0))
    return left


@compiled_loosely
def _gather(strips: Strips, first_frame: np.ndarray, bins: Bins, claimants: _Claimants, claims: np.ndarray) -> None:
    total = np.zeros((2, OFFSETS), np.float32)
    for station in range(len(claims)):
        for slot in range(SLOTS):
            if not strips.seen[station, slot]:
                continue
            x_km, y_km, has_rival = strips.x_km[station, slot], strips.y_km[station, slot], False
            for rows_on in range(-1, 2):
                start, stop = near_in_row(bins, first_frame[station] + slot, x_km, y_km, rows_on)
                for rival in range(start, stop):
                    if claimants.flight[rival] != strips.flight[station]:
                        has_rival = True
                        _add_claim(strips, station, slot, claimants, rival, total)
            if has_rival:
                for kind in range(2):
                    for offset in range(OFFSETS):
                        claims[station, slot, kind, offset] = np.int32(CLAIM_STEPS * min(total[kind, offset], 1))
                total[:] = 0


@inlined
def _add_claim(strips: Strips, station: int, slot: int, claimants: _Claimants, rival: int, total: np.ndarray) -> None:
    """A rival's cell counts by the share of this cell's length that it runs beside."""
    along_x, along_y = strips.along_x[station, slot], strips.along_y[station, slot]
    cosine = along_x * claimants.along_x[rival] + along_y * claimants.along_y[rival]
    if abs(cosine) < _SMALLEST_COSINE:
        return
    x_km, y_km = claimants.x_km[rival] - strips.x_km[station, slot], claimants.y_km[rival] - strips.y_km[station, slot]
    along_km, across_km = x_km * along_x + y_km * along_y, y_km * along_x - x_km * along_y
    half_km, rival_half_km = strips.length_km[station, slot] / 2, abs(cosine) * claimants.length_km[rival] / 2
    start_km, stop_km = max(along_km - rival_half_km, -half_km), min(along_km + rival_half_km, half_km)
    if stop_km <= start_km:
        return
    slope = (claimants.along_y[rival] * along_x - claimants.along_x[rival] * along_y) / cosine
    middle = REACH_KM + across_km + slope * ((start_km + stop_km) / 2 - along_km)
    width_km = _HALF_WIDTH_KM + abs(slope) * (stop_km - start_km) / 2
    height = claimants.probability[rival] * (stop_km - start_km) / (2 * half_km) * _HALF_WIDTH_KM / width_km
    kind = OLDER if claimants.age_s[rival] > strips.age_s[station, slot] else YOUNGER
    for offset in range(max(int(middle - width_km) + 1, 0), min(int(middle + width_km) + 1, OFFSETS)):
        total[kind, offset] += height * max(1 - ((offset - middle) / width_km) ** 2, 0)
