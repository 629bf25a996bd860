"""What other flights' contrails explain of each strip."""

from typing import NamedTuple

import numpy as np

from contrail_core.attribution.traces.strips import OFFSETS, REACH_KM, SLOTS, Strips
from contrail_core.base.compiling import as_records, compiled_loosely

CLAIM_UNIT = 1 / 40
OLDER, YOUNGER = 0, 1
_LEAST_PROBABILITY = 0.1
_SMALLEST_COSINE = np.cos(np.radians(25))  # a steeper crossing is a blur across the strip, and is no rival
_HALF_WIDTH_KM = 3.0
_SQUARE_KM = REACH_KM + 2.0  # so that a cell's rivals lie in the nine squares around it


class Claimants(NamedTuple):
    """Cells in the order of their period and their square of the map."""

    cells: np.ndarray
    first_period: int
    starts: np.ndarray  # (period, row, column): the first cell in that square or a later one


def claimants_of(strips: Strips, offset_km: np.ndarray, right: np.ndarray, shows: np.ndarray) -> Claimants:
    """The cells in which a flight's contrail may show, at `offset_km` from their trace.

    A claim is -ln(1 - right), so that those of several flights add up, and a sure one outweighs a likely one. It counts
    as far as the contrail is bright enough to see.
    """
    first_period, chosen = strips.first_period.min(), np.nonzero(strips.seen & (shows >= _LEAST_PROBABILITY))
    claim = -np.log1p(-right[chosen].clip(max=0.999)) * shows[chosen] / right[chosen].clip(_LEAST_PROBABILITY)
    cells = _as_cells(strips, chosen, offset_km[chosen], claim)
    shape = (
        np.ptp(strips.first_period) + SLOTS,
        *(int(cells[km].max(initial=0) / _SQUARE_KM) + 4 for km in ("y_km", "x_km")),
    )
    square = np.ravel_multi_index(_squares(cells, first_period, shape), shape)
    starts = np.bincount(square + 1, minlength=np.prod(shape)).cumsum().reshape(shape)
    return Claimants(cells[square.argsort(kind="stable")], first_period, starts)


def rival_claims(strips: Strips, claimants: Claimants) -> np.ndarray:
    """(stretch, slot, OLDER or YOUNGER, offset): the claim of other flights' contrails there, in CLAIM_UNIT."""
    cells = _as_cells(strips, np.nonzero(strips.seen), 0.0, 0.0)
    claims = np.zeros((len(strips.seen), SLOTS, 2, OFFSETS), np.uint8)
    squares = _squares(cells, claimants.first_period, claimants.starts.shape)
    claims[strips.seen] = _gather(cells, *squares, claimants.cells, claimants.starts)
    return claims


def explained_away(ratios: np.ndarray, claims: np.ndarray) -> np.ndarray:
    """Where a rival's contrail lies, a line is expected anyway, and says that much less for this flight."""
    left = (0.3 + 0.7 * np.exp(-CLAIM_UNIT * np.arange(256))).astype(np.float32)
    return np.minimum(ratios, ratios * left[np.maximum(claims[:, :, OLDER], claims[:, :, YOUNGER])])


def _as_cells(
    strips: Strips, chosen: tuple[np.ndarray, ...], offset_km: np.ndarray | float, claim: np.ndarray | float
) -> np.ndarray:
    (stretch, slot), (x_km, y_km) = chosen, strips.places_km(chosen, offset_km)
    measures = {name: getattr(strips, name)[chosen] for name in ("along_x", "along_y", "length_km", "age_s")}
    period, flight = strips.first_period[stretch] + slot, strips.flight[stretch]
    return np.asarray(
        as_records(np.float32, period=period, flight=flight, claim=claim, x_km=x_km, y_km=y_km, **measures)
    )


def _squares(cells: np.ndarray, first_period: int, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Period, row and column. The squares at the edges stay empty, so that every cell has nine around it."""
    row, column = (
        (cells[km] / _SQUARE_KM + 1).clip(1, size - 3).astype(np.int64)
        for km, size in zip(("y_km", "x_km"), shape[1:], strict=True)
    )
    return cells["period"] - first_period, row, column


@compiled_loosely
def _gather(
    cells: np.ndarray,
    period: np.ndarray,
    row: np.ndarray,
    column: np.ndarray,
    claimants: np.ndarray,
    starts: np.ndarray,
) -> np.ndarray:
    """A rival's cell counts by the share of this cell's length that it runs beside."""
    claims = np.zeros((len(cells), 2, OFFSETS), np.uint8)
    for n in range(len(cells)):
        cell = cells[n]
        for near in range(row[n] - 1, row[n] + 2):
            for m in range(starts[period[n], near, column[n] - 1], starts[period[n], near, column[n] + 2]):
                rival = claimants[m]
                cosine = cell.along_x * rival.along_x + cell.along_y * rival.along_y
                if rival.flight == cell.flight or abs(cosine) < _SMALLEST_COSINE:
                    continue
                x_km, y_km = rival.x_km - cell.x_km, rival.y_km - cell.y_km
                along_km, across_km = (
                    x_km * cell.along_x + y_km * cell.along_y,
                    y_km * cell.along_x - x_km * cell.along_y,
                )
                half_km, rival_half_km = cell.length_km / 2, abs(cosine) * rival.length_km / 2
                start_km, stop_km = max(along_km - rival_half_km, -half_km), min(along_km + rival_half_km, half_km)
                if stop_km <= start_km:
                    continue
                slope = (rival.along_y * cell.along_x - rival.along_x * cell.along_y) / cosine
                middle = REACH_KM + across_km + slope * ((start_km + stop_km) / 2 - along_km)
                width_km = _HALF_WIDTH_KM + abs(slope) * (stop_km - start_km) / 2
                height = rival.claim / CLAIM_UNIT * (stop_km - start_km) / cell.length_km * _HALF_WIDTH_KM / width_km
                profile = claims[n, OLDER if rival.age_s > cell.age_s else YOUNGER]
                for offset in range(max(int(middle - width_km) + 1, 0), min(int(middle + width_km) + 1, OFFSETS)):
                    added = height * max(1 - ((offset - middle) / width_km) ** 2, 0)
                    profile[offset] = min(profile[offset] + int(added + 0.5), 255)
    return claims
