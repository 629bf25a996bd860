import os
from importlib.util import find_spec

import numpy as np
import pytest
from PIL import Image

HAS_EXTRA = all(find_spec(name) for name in ("torch", "onnx", "pycontrails"))
if not HAS_EXTRA and os.environ.get("CI", "").lower() not in ("true", "1"):
    collect_ignore_glob = ["test_*.py"]


@pytest.fixture(scope="session")
def tile_folder(tmp_path_factory):
    """Six tiles of sea, four with a contrail whose label is half a pixel off, as in OpenContrails."""
    folder, rng = tmp_path_factory.mktemp("tuiles d'été"), np.random.default_rng(0)
    rows, columns = np.indices((256, 256)) - 128
    for index, angle in enumerate([0.3, 1.0, 1.7, 2.5, None, None]):
        ash, mask = rng.normal([90, 170, 190], 1.5, (256, 256, 3)), np.zeros((256, 256), bool)
        if angle is not None:
            ash -= 40 * np.exp(-0.5 * ((rows * np.cos(angle) - columns * np.sin(angle)) / 1.2) ** 2)[..., None]
            mask = np.abs((rows - 0.5) * np.cos(angle) - (columns - 0.5) * np.sin(angle)) < 1.5
        Image.fromarray(ash.astype(np.uint8)).save(folder / f"{index:03d}.png")
        Image.fromarray(mask).save(folder / f"{index:03d}.mask.png")
    return folder
