"""A calibrated camera, as kept in CAMERA.json."""

from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from contrail_core.base.errors import InputError
from contrail_core.base.files import written_whole
from contrail_core.camera.model import Camera, Model
from contrail_core.camera.site import Site
from contrail_core.read.paths import open_binary

_SMALL = 1e-3
_LARGEST_FILE_BYTES = 1_000_000


class Calibration(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format_version: Literal[1] = 1
    model: Model
    site: Site
    sightings: int = 0
    outliers: int = 0
    rms_deg: float = 0.0
    leave_one_out_deg: float = 0.0
    fitted_terms: tuple[str, ...] = ()
    camera: Camera
    error_modes: tuple[dict[str, float], ...] = ()
    """Independent errors of one standard deviation each, as steps for `Camera.nudged`."""

    @model_validator(mode="after")
    def _check_lens(self) -> Self:
        a, b, _, d, e, _ = self.camera.affine
        if min(self.camera.width_px, self.camera.height_px, self.camera.a_rad_px) <= 0 or a * e == b * d:
            raise ValueError("the camera's size and scale must be positive")
        return self

    def direction_errors(self, x: Any, y: Any) -> np.ndarray:
        """How each error mode moves the pixels' directions: (mode, pixel, 3)."""
        direction = self.camera.direction(x, y)
        errors = np.zeros((len(self.error_modes), *direction.shape))
        for error, mode in zip(errors, self.error_modes, strict=True):
            camera = self.camera.nudged({term: _SMALL * step for term, step in mode.items()})
            error[:] = (camera.direction(x, y) - direction) / _SMALL
        return errors

    def direction_error_deg(self, x: Any, y: Any) -> np.ndarray:
        """Expected rms angle between the pixels' true and calibrated directions."""
        return np.degrees(np.sqrt((self.direction_errors(x, y) ** 2).sum(axis=(0, -1))))


def write_calibration(calibration: Calibration, path: Path) -> None:
    with written_whole(path) as scratch:
        scratch.write_text(calibration.model_dump_json(indent=2) + "\n", encoding="utf-8")


def read_calibration(path: str) -> Calibration:
    with open_binary(path) as file:
        content = file.read(_LARGEST_FILE_BYTES)
    try:
        return Calibration.model_validate_json(content)
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"is not a calibrated camera ({'.'.join(map(str, first['loc'])) or 'the file'}: {first['msg']})."
        raise InputError(path, cause, "Give a file that `contrail camera calibrate` wrote.") from None
