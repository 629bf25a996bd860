"""Short hashes that tell whether work that was done before still holds."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from contrail_core.base.settings import Settings
from contrail_core.base.settings.validation import OF_OBSERVATIONS, ValidationSettings

# These say where and how a run is carried out or shown, and never change its result.
_OPERATIONAL = {"cache", "compute", "limits", "report", "camera", "climatology", "warming"}
WITHOUT_EFFECT: dict[str, Any] = {
    **dict.fromkeys(_OPERATIONAL, True),
    "detection": {"tile_px"},
    "weather": {"max_size_gb"},
    "validation": set(ValidationSettings.model_fields) - OF_OBSERVATIONS,
}
_WHAT_IS_FETCHED = {
    *("satellite", "imagery_product", "scan_cadence_s", "min_conus_share", "weather_source", "pressure_levels_hpa"),
    *("traffic_source", "recording_directory", "traffic_step_s"),
}

_CORE = Path(__file__).parents[1]
# What only shows, stores or asks about a result is left out.
DETECTION_CODE = ("detection", "read/imagery", "base/geometry", "base/compiling.py", "base/frame.py", "base/columns.py")
RESULT_CODE = (
    *DETECTION_CODE,
    *("fetch", "read", "flights", "attribution", "lifecycle", "observation", "base/margins.py"),
    *(f"api/{name}.py" for name in ("imagery", "inputs", "detections", "attribution")),
    "store/stretches.py",
)
COCIP_CODE = ("observation/cocip",)
_ASIDE = ("fetch/doctor.py", *COCIP_CODE)  # no run uses these


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()[:24]


def settings_digest(settings: Settings) -> str:
    sources = settings.providers.model_dump(mode="json", include=_WHAT_IS_FETCHED)
    return digest(settings.model_dump(mode="json", exclude=WITHOUT_EFFECT | {"providers": True}), sources)


@cache
def code_digest(parts: tuple[str, ...], root: Path = _CORE) -> str:
    """Of the code and its fitted coefficients. A version number would miss what is installed between two releases."""
    files = sorted({file for part in parts for file in (root / part, *(root / part).rglob("*"))})
    wanted = [file for file in files if file.suffix in (".py", ".json", ".npz", ".onnx")]
    aside = tuple(part for part in _ASIDE if part not in parts)
    wanted = [file for file in wanted if not file.relative_to(root).as_posix().startswith(aside)]
    return digest([hashlib.sha256(file.read_bytes()).hexdigest() for file in wanted], pd.__version__)
