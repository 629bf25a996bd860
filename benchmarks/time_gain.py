"""Measure what the frames before and after add to the lines that one frame lists.

usage: python benchmarks/time_gain.py SEQUENCES_DIR

The folder holds OpenContrails' sequences as NetCDF: frames ten minutes apart, the fifth with a `contrail_label`.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from fit_line_score import judge_line

from contrail_core.base.settings import Settings
from contrail_core.detection.doubt import listed
from contrail_core.detection.lines import find_lines
from contrail_core.detection.measure import detections_table
from contrail_core.detection.network import NetworkDetector
from contrail_core.detection.tiling import map_contrails
from contrail_core.training.tiles import KAGGLE_LABELLED_FRAME, OPENCONTRAILS_SHIFT_PX, TILE_PX, as_frame, read_frames

SETTINGS = Settings()


def judge_sequence(path: Path, label: np.ndarray, detector: NetworkDetector) -> pd.DataFrame:
    """The labelled frame's lines: whether each is `labelled`, the labelled pixels `beside` it, and what lists it."""
    ash, tables = read_frames(path), {}
    for step in (-1, 0, 1):
        frame = as_frame(ash[KAGGLE_LABELLED_FRAME + step])
        frame = replace(frame, time=frame.time + pd.Timedelta(minutes=10 * step))
        lines = find_lines(map_contrails(frame, detector, TILE_PX), frame, SETTINGS.detection)
        tables[step] = detections_table(lines, frame, detector.name)
    own, over_time = tables[0], listed(pd.concat(tables.values(), ignore_index=True), SETTINGS)
    verdicts = [judge_line(line, frame.grid, label, OPENCONTRAILS_SHIFT_PX) for line in own.centre_line]
    return pd.DataFrame(verdicts, columns=["labelled", "beside"]).assign(
        sequence=path.stem,
        sure=own.score >= SETTINGS.detection.min_score,
        listed=own.detection_id.isin(over_time.detection_id),
    )


def main(folder: Path) -> None:
    labels = {path: xr.load_dataset(path).contrail_label.to_numpy() > 0 for path in sorted(folder.glob("*.nc"))}
    detector = NetworkDetector()
    lines = pd.concat([judge_sequence(path, label, detector) for path, label in labels.items()], ignore_index=True)
    groups = {
        "listed from one frame": lines.sure,
        "listed with time": lines.listed,
        "doubtful and confirmed": lines.listed & ~lines.sure,
        "doubtful and not confirmed": ~lines.listed,
    }
    for name, chosen in groups.items():
        found_px = len(lines.loc[chosen, ["sequence", "beside"]].explode("beside").dropna().drop_duplicates())
        precision, recall = lines.labelled[chosen].mean(), found_px / sum(map(np.sum, labels.values()))
        print(f"{name}: {chosen.sum()} lines, precision {precision:.3f}, recall {recall:.3f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
