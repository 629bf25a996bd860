"""The integer layers of a U-Net that `contrail train` wrote, as its file's metadata list them.

A layer's values are counted in steps from its zero, so each lies between a `low` and a `high` that are 255 apart.
"""

from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Base64Bytes, BaseModel, ConfigDict, Field, model_validator

FEATURES = 8
LEVELS = 3  # each has half the resolution of the one before
# About three times the sensor's noise, in each ash colour's units.
SPREAD_FLOOR = (0.04, 0.03, 0.01)


class Addition(NamedTuple):
    """How a layer's pixels are added to those that skipped it, rounded and clipped."""

    own_scale: float
    skip_scale: float
    low: float
    high: float


class Layer(BaseModel):
    """A convolution: (sum + bias) * scale for each output, rounded and clipped."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # Down halves the resolution. Residual is added to its input, and up to the level above at twice the resolution.
    kind: Literal["down", "residual", "up", "head"]
    shape: tuple[int, int, int, int]  # outputs, inputs, y, x
    weight_bytes: Base64Bytes = Field(repr=False)
    bias: tuple[int, ...]
    scale: tuple[float, ...]
    low: float
    high: float
    addition: Addition | None = None

    @property
    def weights(self) -> np.ndarray:
        return np.frombuffer(self.weight_bytes, np.int8).reshape(self.shape)


class IntegerWeights(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    feature_step: float = Field(gt=0)
    lowest_feature: int
    layers: tuple[Layer, ...]
    logit_step: float
    logit_shift: float

    @model_validator(mode="after")
    def _check_fit(self) -> Self:
        """The compiled loops check no index."""
        widths, kinds = [FEATURES], [layer.kind for layer in self.layers]
        outline = ["down"] * LEVELS + ["up"] * (LEVELS - 1) + ["head"]
        if [kind for kind in kinds if kind != "residual"] != outline or "residual" in (kinds[0], kinds[-1]):
            raise ValueError("these are not the layers of the U-Net")
        for number, layer in enumerate(self.layers):
            inputs = widths.pop() if layer.kind == "up" else widths[-1]
            outputs = {"down": len(layer.bias), "head": 4}.get(layer.kind, widths[-1])
            sizes = (4,) if number == 0 else {"down": (2, 3), "residual": (3,)}.get(layer.kind, (1,))
            shapes = [(outputs, inputs, size, size) for size in sizes]
            widths += [outputs] * (layer.kind == "down")
            if layer.weights.shape not in shapes or {len(layer.bias), len(layer.scale)} != {outputs}:
                raise ValueError(f"layer {number} does not fit the one before")
            if layer.kind in ("residual", "up") and layer.addition is None:
                raise ValueError(f"layer {number} lacks its addition")
        return self
