"""Distillation (Hinton et al. 2015): slow, good networks label tiles, and the quick one learns from their labels."""

import hashlib
import logging
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from contrail_core.base.errors import InputError
from contrail_core.base.files import written_whole
from contrail_core.base.frame import ASH_BANDS
from contrail_core.detection.network import NetworkDetector
from contrail_core.training.tiles import Tiles, as_frame, to_bytes

logger = logging.getLogger(__name__)


def taught_tiles(ash: np.ndarray, teacher_files: Sequence[Path], cache: Path) -> Tiles:
    """The images (tile, y, x, colour), labelled with their teachers' mean probability. `cache` keeps the labels."""
    teachers = [_open_teacher(path) for path in teacher_files]
    key = hashlib.sha256(ash.tobytes() + " ".join(teacher.version for teacher in teachers).encode()).hexdigest()
    label = _cached_labels(cache, key)
    if label is None:
        logger.info("Labelling %d tiles with %d teachers", len(ash), len(teachers))
        label = np.stack([to_bytes(np.mean([_mean_over_flips(one, tile) for one in teachers], axis=0)) for tile in ash])
        with written_whole(cache) as scratch:
            np.savez_compressed(scratch, key=key, label=label)
    return Tiles(ash, label, label_shift_px=np.zeros(len(ash)))


def _open_teacher(path: Path) -> NetworkDetector:
    teacher = NetworkDetector(str(path))
    if not set(teacher.bands) <= set(ASH_BANDS):
        raise InputError(path, "reads a band that tiles do not have.", "Give a teacher for 8.5, 11.2 and 12.3 µm.")
    return teacher


def _cached_labels(cache: Path, key: str) -> np.ndarray | None:
    try:
        with np.load(cache) as kept:
            return kept["label"] if kept["key"] == key else None
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        return None


def _mean_over_flips(teacher: NetworkDetector, ash: np.ndarray) -> np.ndarray:
    """Without the regional weighing, which the student's own answer will be given."""
    flips = product((1, -1), repeat=2)
    return np.mean([teacher.respond(as_frame(ash[::y, ::x])).layers[0, ::y, ::x] for y, x in flips], axis=0)
