"""The choices that make up one training run."""

from dataclasses import dataclass

HELD_OUT_SHARE = 0.15  # unless another is asked for


@dataclass(frozen=True)
class Recipe:
    steps: int
    seed: int
    batch_size: int
    width: int
    learning_rate: float
    synthetic_share: float
    synthetic_scenes: int
    held_out_share: float
