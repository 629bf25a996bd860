"""What training minimises."""

from torch import Tensor
from torch.nn import functional

from contrail_core.training.batches import Batch

DICE_WEIGHT = 0.15
# The loss at the corners is blind to a chequerboard, which this one removes.
CENTRE_WEIGHT = 0.3


def batch_loss(logits: Tensor, batch: Batch) -> Tensor:
    """Cross-entropy and soft Dice where OpenContrails is scored, at the pixels' corners."""
    seen = (~batch.ash[:, :1].isnan()).to(logits)
    label, corner_label = batch.label.to(logits) * seen, (batch.corner_label.to(logits) * seen)[..., 1:, 1:]
    corner = (functional.avg_pool2d(logits.sigmoid(), 2, stride=1) * seen[..., 1:, 1:]).clamp(1e-6, 1 - 1e-6)
    dice = (2 * (corner * corner_label).sum() + 1) / (corner.square().sum() + corner_label.square().sum() + 1)
    return (
        (1 - CENTRE_WEIGHT) * functional.binary_cross_entropy(corner, corner_label)
        + CENTRE_WEIGHT * functional.binary_cross_entropy_with_logits(logits, label, seen)
        + DICE_WEIGHT * (1 - dice)
    )
