"""A user's own detector, given as a function from ash colours to probability."""

from collections.abc import Callable
from typing import Any

import numpy as np

from contrail_core.base.errors import InputError
from contrail_core.base.frame import ASH_BANDS, Frame, ash_rgb
from contrail_core.detection.interface import ContrailMap, Detector, TileResponse
from contrail_core.detection.onnx_inputs import fill_from_nearest
from contrail_core.detection.tiling import respond_in_windows

_WINDOW_SHAPE = (256, 256)  # that of OpenContrails, on which the published networks are trained
_ROUNDING = 1e-3
_EXPECTED = "Give a function that takes ash colours (256, 256, 3) and returns probabilities (256, 256) from 0 to 1."


class FunctionDetector(Detector):
    name = "function"
    bands = ASH_BANDS
    margin_px = 32
    alignment_px = _WINDOW_SHAPE[0] - 2 * margin_px
    is_thread_safe = False

    def __init__(self, function: Callable[[np.ndarray], Any]) -> None:
        if not callable(function):
            cure = f"{_EXPECTED} For ours, set detection.detector."
            raise InputError(f"detector={function!r}", "is no function.", cure)
        self._function = function
        self.version = getattr(function, "__qualname__", type(function).__qualname__)

    def respond(self, tile: Frame) -> TileResponse:
        image = np.moveaxis(ash_rgb(tile.kelvin), -1, 0)
        return respond_in_windows(image, self._predict, _WINDOW_SHAPE, self.margin_px)

    def conclude(self, stitched: TileResponse, frame: Frame) -> ContrailMap:
        return ContrailMap(stitched.layers[0])

    def _predict(self, image: np.ndarray) -> TileResponse:
        _, height, width = image.shape
        extra = (0, 0), (0, _WINDOW_SHAPE[0] - height), (0, _WINDOW_SHAPE[1] - width)
        ash = np.moveaxis(np.pad(fill_from_nearest(image), extra, mode="edge"), 0, -1)
        answer = self._function(np.ascontiguousarray(ash, np.float32))
        try:
            probability = np.asarray(answer).astype(np.float32).squeeze()
        except (TypeError, ValueError, RuntimeError) as error:
            raise self._refusal(f"returns a {type(answer).__name__} that is no array of numbers ({error}).") from error
        if probability.shape != _WINDOW_SHAPE:
            raise self._refusal(f"returns a {type(answer).__name__} of shape {probability.shape}.")
        low, high = probability.min(), probability.max()
        if not -_ROUNDING <= low <= high <= 1 + _ROUNDING:
            raise self._refusal(f"returns values from {low:.3g} to {high:.3g}. If they are logits, apply a sigmoid.")
        return TileResponse(probability[None, :height, :width].clip(0, 1))

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"the detector {self.version}", cause, _EXPECTED)
