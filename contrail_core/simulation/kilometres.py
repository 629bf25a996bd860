"""Score detections by kilometres of contrail, so that broken, bent and fused lines count for what they are."""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import cKDTree

from contrail_core.base.geometry.geodesy import to_earth_centred_m
from contrail_core.simulation.truth import PAIRING_KM

_STEP_KM = 2.0
_TANGENT_REACH_KM = 8.0
_PARALLEL_DEG = 20.0
_PLACE, _TANGENT = ["x_km", "y_km", "z_km"], ["tangent_x", "tangent_y", "tangent_z"]


def score_kilometres(detections: pd.DataFrame, truth: pd.DataFrame) -> dict[str, float]:
    """Shares of kilometres, for detections with `time`, `centre_line` (shapely or WKB), `icao24` and `confidence`.

    A named kilometre is right if that flight's contrail, however faint, passes within PAIRING_KM in the same frame.
    The kilometres owed are those that are plainly visible and whose flight is in the traffic.

    `found`: plainly visible kilometres under any detection of their direction. `precision`: named kilometres that are
    right. `recall`: owed kilometres that are rightly named. `recall_at_90`: the best recall of any cut on confidence
    whose precision is 0.9 or more. `calibration_error`: the mean gap between confidence and the share that is right,
    in ten bins. `flight_precision`: named flights that are right on most of their kilometres. `flight_recall`: owed
    flights that are rightly named on a quarter of theirs.
    """
    seen, true = sample_detections(detections, truth), sample_truth(truth)
    pairs = pair_samples(seen, true)
    agree = pairs[seen.icao24.to_numpy()[pairs.seen] == true.icao24.to_numpy()[pairs.true]]
    seen["right"] = seen.index.isin(agree.seen)
    true["confidence"] = agree.assign(value=seen.confidence.to_numpy()[agree.seen]).groupby("true").value.max()
    true["named"] = true.index.isin(agree.true)
    named, owed = seen[seen.icao24.fillna("") != ""], true[true.plain & true.in_traffic]

    by_confidence = named.groupby("confidence").right.agg(["sum", "size"])[::-1].cumsum()
    lowest_cut = by_confidence.index[by_confidence["sum"] >= 0.9 * by_confidence["size"]].min()
    tenth = np.minimum(named.confidence * 10, 9) // 1
    precision, recall = _mean(named.right), _mean(owed.named)
    return {
        "found": _mean(true.index[true.plain].isin(pairs.true[pairs.parallel])),
        "precision": precision,
        "recall": recall,
        "f1": 2 * precision * recall / (precision + recall) if recall else 0.0,
        "recall_at_90": _mean(owed.confidence >= lowest_cut),
        "calibration_error": float((named.confidence - named.right).groupby(tenth).sum().abs().sum())
        / max(len(named), 1),
        "flight_precision": _mean(named.groupby("icao24").right.mean() > 0.5),
        "flight_recall": _mean(owed.groupby("icao24").named.mean() >= 0.25),
    }


def sample_truth(truth: pd.DataFrame) -> pd.DataFrame:
    """A row every 2 km along the true contrails, with the columns of the nearest true point."""
    samples = _sample(truth.lon.to_numpy(), truth.lat.to_numpy(), truth.stretch.to_numpy())
    return truth.iloc[samples.vertex].reset_index(drop=True).join(samples)


def sample_detections(detections: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """A row every 2 km along the detections, with their columns, their position as `row`, and the truth's `time`."""
    lines = detections.centre_line.to_numpy()
    if len(lines) and isinstance(lines[0], bytes):
        lines = shapely.from_wkb(lines)
    vertices, row = shapely.get_coordinates(lines.astype(object), return_index=True)
    samples = _sample(vertices[:, 0], vertices[:, 1], row)
    samples["row"] = row[samples.vertex]
    samples = detections.iloc[samples.row].reset_index(drop=True).join(samples)
    frames = pd.DatetimeIndex(_naive(truth.time).unique()).sort_values()
    if frames.empty:
        return samples
    return samples.assign(time=frames[frames.get_indexer(_naive(samples.time), method="nearest")])


def pair_samples(seen: pd.DataFrame, true: pd.DataFrame) -> pd.DataFrame:
    """The rows `seen` and `true` of all samples within PAIRING_KM in one frame, and whether they run `parallel`."""

    def tree(samples: pd.DataFrame) -> cKDTree:
        # Time as a fourth axis, on which frames lie far more than PAIRING_KM apart.
        seconds = _naive(samples.time).to_numpy("datetime64[s]").astype(float)
        return cKDTree(np.column_stack([samples[_PLACE], seconds]))

    close = tree(seen).sparse_distance_matrix(tree(true), PAIRING_KM, output_type="ndarray")
    cosine = (seen[_TANGENT].to_numpy()[close["i"]] * true[_TANGENT].to_numpy()[close["j"]]).sum(axis=1)
    parallel = np.abs(cosine) > np.cos(np.radians(_PARALLEL_DEG))
    return pd.DataFrame({"seen": close["i"], "true": close["j"], "parallel": parallel})


def _sample(lon: np.ndarray, lat: np.ndarray, line: np.ndarray) -> pd.DataFrame:
    """Even samples of many lines at once: their place from the Earth's centre, unit tangent and nearest `vertex`."""
    if not len(line):
        return pd.DataFrame(columns=[*_PLACE, *_TANGENT], dtype=float).assign(vertex=np.zeros(0, int))
    place_km = to_earth_centred_m(lon, lat) / 1000
    starts = np.append(True, line[1:] != line[:-1])
    # All lines are laid end to end on one axis, a kilometre apart.
    axis_km = np.where(starts, 1, np.linalg.norm(place_km - np.roll(place_km, 1, axis=0), axis=1)).cumsum()
    first_km, last_km = axis_km[starts], axis_km[np.roll(starts, -1)]
    counts = np.round((last_km - first_km) / _STEP_KM).astype(int)
    which = np.repeat(np.arange(len(counts)), counts)
    at_km = first_km[which] + (np.arange(len(which)) - (counts.cumsum() - counts)[which] + 0.5) * _STEP_KM

    def place(shift_km: float) -> np.ndarray:
        inside_km = np.clip(at_km + shift_km, first_km[which], last_km[which])
        return np.column_stack([np.interp(inside_km, axis_km, values) for values in place_km.T])

    chord_km = place(_TANGENT_REACH_KM) - place(-_TANGENT_REACH_KM)
    tangent = chord_km / np.linalg.norm(chord_km, axis=1, keepdims=True).clip(1e-9)
    vertex = np.interp(at_km, axis_km, np.arange(len(line))).round().astype(int)
    return pd.DataFrame(np.hstack([place(0), tangent]), columns=[*_PLACE, *_TANGENT]).assign(vertex=vertex)


def _naive(times: pd.Series) -> pd.Series:
    return pd.to_datetime(times, utc=True).dt.tz_localize(None).dt.as_unit("ms")


def _mean(values: pd.Series | np.ndarray) -> float:
    return float(values.mean()) if len(values) else 0.0
