"""The learned detector: the shipped network, or a user's own ONNX file."""

import hashlib
import logging
import os
from importlib.resources import files

from contrail_core.base.frame import Frame
from contrail_core.detection.interface import ContrailMap, Detector, TileResponse
from contrail_core.detection.line_score import read_line_models
from contrail_core.detection.onnx_instances import merge_instances, paint_instances
from contrail_core.detection.onnx_model import OnnxModel
from contrail_core.detection.regional_evidence import weigh_by_region
from contrail_core.detection.tiling import respond_in_windows
from contrail_core.read.paths import open_binary

logger = logging.getLogger(__name__)

SHIPPED_WEIGHTS = files("contrail_core.detection") / "weights" / "contrail-unet.onnx"
# On the training tiles, 99.9 % of the pixels to which it gives 0.25 or more lie in blocks with this much.
_SHIPPED_LEAST_CONTRAST_K = 0.5


class NetworkDetector(Detector):
    """Carries the model's bytes, since a remote worker has no files. A model that does not fit is refused at once."""

    name = "network"

    def __init__(self, model: str | None = None) -> None:
        # A Path would spoil a URL.
        source = os.path.expanduser(str(SHIPPED_WEIGHTS) if model is None else model)  # noqa: PTH111
        with open_binary(source) as file:
            content = file.read()
        self._model, self.version = OnnxModel(source, content), hashlib.sha256(content).hexdigest()[:12]
        self._line_model = read_line_models().get(self.version)
        self.least_contrast_k = _SHIPPED_LEAST_CONTRAST_K if model is None else 0.0
        metadata = self._model.metadata
        self.bands = metadata.bands
        self.margin_px, self.alignment_px = metadata.margin_px, metadata.alignment_px
        if fixed := [size for size in self._model.fixed_shape if size]:
            # Windows of the model's size step by alignment_px, so they fall alike in whichever tile.
            self.margin_px = min(self.margin_px, min(fixed) // (3 if "margin_px" in self._model.entries else 8))
            self.alignment_px = min(fixed) - 2 * self.margin_px
        self._model.predict(self._model.trial_image())
        if "channels" not in self._model.entries:
            logger.info("%s has no `channels` metadata, so it is given the ash colours from 0 to 1.", source)

    def respond(self, tile: Frame) -> TileResponse:
        image = self._model.metadata.image_of(tile)
        return respond_in_windows(image, self._model.predict, self._model.fixed_shape, self.margin_px)

    def conclude(self, stitched: TileResponse, frame: Frame) -> ContrailMap:
        if self._model.gives_instances:
            instances = merge_instances(stitched.instances)
            return ContrailMap(paint_instances(instances, stitched.layers.shape[1:]), instances=instances)
        probability = weigh_by_region(stitched.layers[0], self._model.metadata.regional_weight)
        return ContrailMap(probability, score_lines=self._line_model.score if self._line_model else None)
