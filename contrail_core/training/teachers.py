"""Distillation (Hinton et al. 2015): a network learns from other networks' answers as well as from the labels.

The teachers see the very crops that the student sees (Beyer et al. 2022). On the tiles as they are, which they have
learnt by heart, they would only repeat the labels.
"""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional

from contrail_core.detection.network import NetworkDetector
from contrail_core.errors import InputError
from contrail_core.frame import ASH_BANDS
from contrail_core.training.batches import Batch
from contrail_core.training.tiles import Tiles, as_frame, to_bytes

logger = logging.getLogger(__name__)

TEACHERS_SHARE = 0.5  # of what the student is told; the rest is the label


class Teachers:
    def __init__(self, files: Sequence[Path]) -> None:
        self._networks = [_open_teacher(path) for path in files]
        self.versions = [network.version for network in self._networks]

    def label(self, images: np.ndarray) -> Tiles:
        """Images (tile, y, x, colour) that no person has labelled."""
        logger.info("Labelling %d tiles with %d teachers", len(images), len(self._networks))
        label = np.stack([to_bytes(self._answer(ash)) for ash in images])
        return Tiles(images, label, label_shift_px=np.zeros(len(images)))

    def advise(self, batch: Batch) -> Batch:
        """The same crops, with the teachers' answers mixed into their labels."""
        crops = batch.ash.permute(0, 2, 3, 1).numpy() * 255
        # Every second crop is shown mirrored, so that the student learns the mean of both answers.
        sides = np.resize([1, -1], len(crops))
        answers = [self._answer(crop[:, ::side])[:, ::side] for crop, side in zip(crops, sides, strict=True)]
        centres = torch.from_numpy(np.stack(answers))[:, None]
        corners = functional.avg_pool2d(functional.pad(centres, (1, 0, 1, 0), "replicate"), 2, stride=1)
        return Batch(
            batch.ash, batch.label.lerp(centres, TEACHERS_SHARE), batch.corner_label.lerp(corners, TEACHERS_SHARE)
        )

    def _answer(self, ash: np.ndarray) -> np.ndarray:
        """Their mean probability. It lacks the regional weighing, which the student's own answer will be given."""
        return np.mean([network.respond(as_frame(ash)).layers[0] for network in self._networks], axis=0)


def _open_teacher(path: Path) -> NetworkDetector:
    teacher = NetworkDetector(str(path))
    if not set(teacher.bands) <= set(ASH_BANDS):
        raise InputError(path, "reads a band that tiles do not have.", "Give a teacher for 8.5, 11.2 and 12.3 µm.")
    return teacher
