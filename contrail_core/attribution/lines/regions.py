"""Count tracks in the region and the hours around each line of a large scene.

Receivers cover one region better than another, so a continent has no single share of unlisted flights. A share over a
whole block would also depend on where the block ends.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from contrail_core.attribution.sightings import Lines
from contrail_core.base.geometry.geodesy import to_earth_centred_m

_REGION_KM, _REGION_S = 500.0, 3_600.0  # standard deviations
_CUT = 2.0  # in standard deviations


def sum_in_regions(lines: Lines, first_line: np.ndarray, by_track: np.ndarray) -> np.ndarray:
    """(line, column): `by_track` (track, column) summed over the tracks that began in each line's region."""
    places = np.column_stack([to_earth_centred_m(lines.lon, lines.lat) / (1000 * _REGION_KM), lines.time_s / _REGION_S])
    cells, cell = np.unique(np.rint(places), axis=0, return_inverse=True)
    tree = KDTree(cells)
    near = tree.sparse_distance_matrix(tree, _CUT, output_type="ndarray")
    nearness = sparse.csr_array((np.exp(-(near["v"] ** 2) / 2), (near["i"], near["j"])))
    in_cells = np.column_stack([np.bincount(cell[first_line], column, len(cells)) for column in by_track.T])
    return (nearness @ in_cells)[cell]
