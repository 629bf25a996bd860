"""The choices that make up one training run."""

from dataclasses import dataclass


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
