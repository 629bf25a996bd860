"""The three distances of Chevallier et al. 2023 between a centre line and the portion of a trace beside it."""

import numpy as np

from contrail_core.base.compiling import compiled, helper

POINTS = 100


def paper_distances_km(along_km: np.ndarray, line_km: np.ndarray, trace_km: np.ndarray) -> dict[str, np.ndarray]:
    """Mean (Eq. 1), Hausdorff (Eq. 2) and custom (Eq. 3) distance for each row.

    A row gives both curves by how far they lie across at evenly spaced places along.
    """
    mean_km, hausdorff_km = _mean_and_hausdorff(*(np.array(x, float) for x in (along_km, line_km, trace_km)))
    custom_km = np.divide(hausdorff_km**2, mean_km, out=np.zeros_like(mean_km), where=mean_km > 0)
    return {"mean": mean_km, "hausdorff": hausdorff_km, "custom": custom_km}


@compiled
def _mean_and_hausdorff(along: np.ndarray, line: np.ndarray, trace: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean, hausdorff = np.empty(len(along)), np.empty(len(along))
    for row in range(len(along)):
        to_trace, to_line = _nearest(along[row], line[row], trace[row]), _nearest(along[row], trace[row], line[row])
        mean[row], hausdorff[row] = to_trace.mean(), max(to_trace.max(), to_line.max())
    return mean, hausdorff


@helper
def _nearest(along: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """From a hundred points of one curve to the nearest place on the other."""
    x = np.linspace(along[0], along[-1], POINTS)
    y, squared = np.interp(x, along, source), np.full(POINTS, 1e30)
    for leg in range(len(along) - 1):
        x0, y0 = along[leg], target[leg]
        dx, dy = along[leg + 1] - x0, target[leg + 1] - y0
        for n in range(POINTS):
            share = min(max(((x[n] - x0) * dx + (y[n] - y0) * dy) / (dx * dx + dy * dy), 0.0), 1.0)
            squared[n] = min(squared[n], (x[n] - x0 - share * dx) ** 2 + (y[n] - y0 - share * dy) ** 2)
    return np.sqrt(squared)
