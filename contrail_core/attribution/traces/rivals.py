"""What other flights' contrails explain of each strip."""

import numpy as np

from contrail_core.attribution.traces.strips import OFFSETS, REACH_KM, SLOTS, Strips
from contrail_core.base.compiling import as_records, compiled_loosely

CLAIM_UNIT = 1 / 40
OLDER, YOUNGER = 0, 1
_LEAST_PROBABILITY = 0.1
_SMALLEST_COSINE = np.cos(np.radians(25))  # a steeper crossing is a blur across the strip, and is no rival
_HALF_WIDTH_KM = 3.0
_SQUARE_KM = REACH_KM + 2.0  # so that a cell's rivals lie in the nine squares around it
_SQUARES = 1 << 12  # along each side of any map


def claimants_of(strips: Strips, offset_km: np.ndarray, right: np.ndarray, shows: np.ndarray) -> np.ndarray:
    """The cells in which a flight's contrail may show, at `offset_km` from their trace, in the order of their squares.

    A claim is -ln(1 - right), so that those of several flights add up, and a sure one outweighs a likely one. It counts
    as far as the contrail is bright enough to see.
    """
    cells = np.nonzero(strips.seen & (shows >= _LEAST_PROBABILITY))
    claim = -np.log1p(-right.clip(max=0.999)) * shows / right.clip(_LEAST_PROBABILITY)
    claimants = _as_cells(strips, offset_km, claim)[cells]
    return claimants[claimants["square"].argsort(kind="stable")]


def rival_claims(strips: Strips, claimants: np.ndarray) -> np.ndarray:
    """(stretch, slot, OLDER or YOUNGER, offset): the claim of other flights' contrails there, in CLAIM_UNIT."""
    cells, squares = _as_cells(strips, np.zeros_like(strips.age_s), 0.0)[strips.seen], claimants["square"].copy()
    rows = cells["square"][:, None] + _SQUARES * np.arange(-1, 2)
    claims = np.zeros((len(strips.seen), SLOTS, 2, OFFSETS), np.uint8)
    claims[strips.seen] = _gather(cells, claimants, squares.searchsorted(rows - 1), squares.searchsorted(rows + 2))
    return claims


def explained_away(ratios: np.ndarray, claims: np.ndarray) -> np.ndarray:
    """Where a rival's contrail lies, a line is expected anyway, and says that much less for this flight."""
    left = (0.3 + 0.7 * np.exp(-CLAIM_UNIT * np.arange(256))).astype(np.float32)
    return np.minimum(ratios, ratios * left[np.maximum(claims[:, :, OLDER], claims[:, :, YOUNGER])])


def _as_cells(strips: Strips, offset_km: np.ndarray, claim: np.ndarray | float) -> np.ndarray:
    x_km, y_km = strips.places_km(offset_km)
    row, column = ((km // _SQUARE_KM).astype(np.int64) + _SQUARES // 2 for km in (y_km, x_km))
    square = ((strips.first_period[:, None] + np.arange(SLOTS)) * _SQUARES + row) * _SQUARES + column
    measures = {name: getattr(strips, name) for name in ("along_x", "along_y", "length_km", "age_s")}
    flight = strips.flight[:, None]
    return np.asarray(
        as_records(np.float32, square=square, flight=flight, x_km=x_km, y_km=y_km, claim=claim, **measures)
    )


@compiled_loosely
def _gather(cells: np.ndarray, claimants: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """A rival's cell counts by the share of this cell's length that it runs beside."""
    claims = np.zeros((len(cells), 2, OFFSETS), np.uint8)
    for n in range(len(cells)):
        cell = cells[n]
        for row in range(3):
            for m in range(starts[n, row], stops[n, row]):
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
