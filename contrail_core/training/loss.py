"""What training minimises."""

import torch
from torch import Tensor
from torch.nn import functional

from contrail_core.training.batches import Batch

DICE_WEIGHT = 0.15
DIRECTION_WEIGHT = 0.02
# The loss at the corners is blind to a chequerboard, which this one removes.
CENTRE_WEIGHT = 0.3


def batch_loss(logits: Tensor, direction: Tensor, batch: Batch) -> Tensor:
    """Cross-entropy and soft Dice where OpenContrails is scored, at the pixels' corners, and the direction's error."""
    seen = (~batch.ash[:, :1].isnan()).to(logits)
    label, corner_label = batch.label.to(logits) * seen, (batch.corner_label.to(logits) * seen)[..., 1:, 1:]
    corner = (functional.avg_pool2d(logits.sigmoid(), 2, stride=1) * seen[..., 1:, 1:]).clamp(1e-6, 1 - 1e-6)
    dice = (2 * (corner * corner_label).sum() + 1) / (corner.square().sum() + corner_label.square().sum() + 1)
    wanted, weight = label_direction(label)
    direction_error = ((direction - wanted).square() * weight).sum() / (weight.sum() + 10)
    return (
        (1 - CENTRE_WEIGHT) * functional.binary_cross_entropy(corner, corner_label)
        + CENTRE_WEIGHT * functional.binary_cross_entropy_with_logits(logits, label, seen)
        + DICE_WEIGHT * (1 - dice)
        + DIRECTION_WEIGHT * direction_error
    )


def label_direction(label: Tensor) -> tuple[Tensor, Tensor]:
    """Cosine and sine of twice a mask's direction at half resolution, by its structure tensor, and how sure that is."""
    padded = functional.pad(label, (1, 1, 1, 1), mode="replicate")
    along_x, along_y = padded[..., 2:] - padded[..., :-2], padded[..., 2:, :] - padded[..., :-2, :]
    # Scharr's weights, with which the gradient's angle hardly depends on the pixel grid.
    along_x = 3 * (along_x[..., 2:, :] + along_x[..., :-2, :]) + 10 * along_x[..., 1:-1, :]
    along_y = 3 * (along_y[..., 2:] + along_y[..., :-2]) + 10 * along_y[..., 1:-1]
    tensor = torch.cat([along_y**2 - along_x**2, -2 * along_x * along_y, along_x**2 + along_y**2], 1)
    tensor = functional.avg_pool2d(functional.avg_pool2d(tensor, 2), 5, stride=1, padding=2)
    strength = (tensor[:, :1].square() + tensor[:, 1:2].square()).sqrt() + 1e-6
    coherence = strength / (tensor[:, 2:] + 1e-3)
    return tensor[:, :2] / strength, coherence.square() * functional.avg_pool2d(label, 2)
