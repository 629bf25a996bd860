"""Load an ONNX file, check that it fits, and run it on one image."""

from typing import Any

import numpy as np
from pydantic import ValidationError
from scipy.special import expit

from contrail_core.base.errors import InputError
from contrail_core.base.networks import open_session
from contrail_core.detection.interface import TileResponse
from contrail_core.detection.onnx_inputs import Metadata, fill_from_nearest
from contrail_core.detection.onnx_instances import keep_seen, paint_instances, read_instances

_EXPECTED = (
    "Expected an ONNX model with one float input (batch, channel, y, x), by default the three ash colours from 0 to 1, "
    "that gives either a probability map (batch, 1, y, x) or `masks` (instance, 1, y, x) with `scores` (instance). "
    "See docs/training.md."
)
_FLOATS = {"tensor(float)": np.float32, "tensor(float16)": np.float16, "tensor(double)": np.float64}
_ROUNDING = 1e-3


class OnnxModel:
    def __init__(self, source: str, content: bytes) -> None:
        self.source, self._content = source, content
        self._session = self._open(content)
        self.entries: dict[str, str] = self._session.get_modelmeta().custom_metadata_map
        self.metadata = self._read_metadata()
        self._input = self._check_input()
        # Height and width, each None where the model takes any.
        self.fixed_shape = tuple(size if _is_fixed(size) else None for size in self._input.shape[-2:])
        self._outputs = [output.name for output in self._session.get_outputs()]
        self.gives_instances = bool(self._output_named("mask") and self._output_named("score"))

    def __reduce__(self) -> tuple[Any, ...]:
        return OnnxModel, (self.source, self._content)

    def predict(self, image: np.ndarray) -> TileResponse:
        """The answer to (channel, y, x), which may hold NaN. Its one layer is the probability."""
        seen = ~np.isnan(image).any(axis=0)
        padded = self._pad(image)
        outputs = self._run(padded)
        if self.gives_instances:
            instances = keep_seen(read_instances(*self._instance_outputs(outputs, padded), padded.shape[1:]), seen)
            return TileResponse(paint_instances(instances, seen.shape)[None], instances)
        layers = self._probability_map(outputs, padded)[:, : seen.shape[0], : seen.shape[1]]
        return TileResponse(np.where(seen, layers, np.float32(0)))

    def trial_image(self) -> np.ndarray:
        """Not square where the model allows, so that swapped axes show."""
        height, width = (fixed or free for fixed, free in zip(self.fixed_shape, (64, 96), strict=True))
        return np.random.default_rng(0).random((self.metadata.channel_count, height, width), np.float32)

    def _refusal(self, cause: str) -> InputError:
        return InputError(self.source, cause, _EXPECTED)

    def _open(self, content: bytes) -> Any:
        try:
            return open_session(content)
        except Exception as error:  # onnxruntime's errors have no narrower base
            raise self._refusal(f"is not a self-contained ONNX model ({_gist(error)}).") from error

    def _read_metadata(self) -> Metadata:
        try:
            return Metadata.model_validate(self.entries)
        except ValidationError as error:
            fault = error.errors()[0]
            entry = ".".join(map(str, fault["loc"]))
            raise self._refusal(f"has unusable metadata, at {entry}: {fault['msg']}.") from error

    def _check_input(self) -> Any:
        inputs = self._session.get_inputs()
        if len(inputs) != 1:
            raise self._refusal(f"has {len(inputs)} inputs.")
        shape, channels = inputs[0].shape, self.metadata.channel_count
        if inputs[0].type not in _FLOATS or len(shape) not in (3, 4):
            raise self._refusal(f"takes a {inputs[0].type} of shape {shape}.")
        if shape[-1] == channels and shape[-3] != channels:
            raise self._refusal(f"takes its channels last (input shape {shape}).")
        if _is_fixed(shape[-3]) and shape[-3] != channels:
            origin = "its metadata describe" if "channels" in self.entries else "without `channels` metadata it gets"
            raise self._refusal(f"takes {shape[-3]} channels (input shape {shape}), but {origin} {channels}.")
        if len(shape) == 4 and _is_fixed(shape[0]) and shape[0] != 1:
            raise self._refusal(f"takes batches of exactly {shape[0]} images, and would be given one.")
        return inputs[0]

    def _output_named(self, word: str) -> str | None:
        return next((name for name in self._outputs if word in name.lower()), None)

    def _pad(self, image: np.ndarray) -> np.ndarray:
        extra = [(0, 0)] + [
            (0, fixed - size if fixed else -size % self.metadata.alignment_px)
            for size, fixed in zip(image.shape[1:], self.fixed_shape, strict=True)
        ]
        if self.metadata.missing_pixels == "nearest":
            return np.pad(fill_from_nearest(image), extra, mode="edge")
        if not np.any(extra):
            return image
        padded = np.pad(image, extra, mode="edge")
        temperatures = padded[: len(self.metadata.channels)]  # the footprint's channel is never missing
        temperatures[:, image.shape[1] :] = temperatures[:, :, image.shape[2] :] = np.nan
        return padded

    def _run(self, image: np.ndarray) -> dict[str, np.ndarray]:
        given = image.astype(_FLOATS[self._input.type], copy=False)
        try:
            answers = self._session.run(None, {self._input.name: given[None] if len(self._input.shape) == 4 else given})
            return {name: np.asarray(each, np.float32) for name, each in zip(self._outputs, answers, strict=True)}
        except Exception as error:
            raise self._refusal(f"fails on an image of shape {image.shape} ({_gist(error)}).") from error

    def _as_probability(self, values: np.ndarray, name: str) -> np.ndarray:
        if np.isnan(values).any():
            raise self._refusal(f"gives NaN in `{name}`.")
        if self.metadata.output == "logits":
            return expit(values)
        if values.size and (values.min() < -_ROUNDING or values.max() > 1 + _ROUNDING):
            raise self._refusal(
                f"gives values from {values.min():.3g} to {values.max():.3g} in `{name}`, which are not probabilities. "
                "If they are logits, set its metadata entry `output` to `logits`."
            )
        return values.clip(0, 1)

    def _probability_map(self, outputs: dict[str, np.ndarray], image: np.ndarray) -> np.ndarray:
        name = self._output_named("probab") or self._outputs[0]
        values, (height, width) = outputs[name], image.shape[1:]
        factor = values.shape[-1] // width if values.ndim >= 2 else 0
        classes = values.size / max(height * width * factor**2, 1)
        if not factor or values.shape[-2:] != (height * factor, width * factor) or classes not in (1, 2):
            raise self._refusal(f"gives `{name}` of shape {values.shape} for an image of shape {image.shape}.")
        maps = values.reshape(-1, height * factor, width * factor)
        probability = self._as_probability(
            maps[1] - maps[0] if classes == 2 and self.metadata.output == "logits" else maps[-1], name
        )
        if factor > 1:
            probability = probability.reshape(height, factor, width, factor).mean(axis=(1, 3))
        return probability[None]

    def _instance_outputs(
        self, outputs: dict[str, np.ndarray], image: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        masks, scores, boxes = (outputs.get(self._output_named(word) or "") for word in ("mask", "score", "box"))
        assert masks is not None and scores is not None
        shapes = f"masks of shape {masks.shape} and scores of shape {scores.shape}"
        if masks.ndim < 3 or np.prod(masks.shape[:-2]) != scores.size:
            raise self._refusal(f"gives {shapes}, which is not one mask for each score.")
        boxes = boxes.reshape(-1, 4) if boxes is not None and boxes.size == 4 * scores.size else None
        if scores.size and masks.shape[-2:] != image.shape[1:] and boxes is None:
            raise self._refusal(f"gives {shapes} for an image of shape {image.shape}, and no `boxes` to place them.")
        masks = masks.reshape(scores.size, *masks.shape[-2:])
        if not ((scores >= 0) & (scores <= 1 + _ROUNDING)).all():
            raise self._refusal("gives scores outside 0 to 1.")
        return self._as_probability(masks, "masks"), scores.ravel().clip(0, 1), boxes


def _is_fixed(size: object) -> bool:
    return isinstance(size, int) and size > 0


def _gist(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rpartition(" : ")[2][-200:].rstrip(".")
