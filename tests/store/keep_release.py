"""Keep a small store of today's format, made from the demo's scene, for later releases to open."""

import json
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from contrail_core import open_store
from contrail_core.base.columns import TABLES
from contrail_core.base.geometry.extent import Box
from contrail_core.simulation import write_demo_scene
from contrail_core.store.layout import FORMAT_VERSION
from tests.processes import command

RELEASED = Path(__file__).parent / "released"


def contents(url):
    """Something of every part of a store, as plain numbers and text."""
    store = open_store(url)
    (partition,) = store.partitions
    tables = {name: store.table(name) for name in TABLES}
    return {
        "window": str(partition.window),
        "grid": list(partition.grid.shape),
        "method": partition.record.statistics["method"],
        "rows": {name: len(table) for name, table in tables.items()},
        "first rows": {name: table.iloc[0].map(str).to_dict() for name, table in tables.items() if len(table)},
        "contrail pixels": int((partition.masks().probability >= 0.5).sum()),
        "picture bytes": len(partition.ash_jpeg(0)),
        "fields": {name: dict(partition.dataset(name).sizes) for name in ("wind_error", "flown")},
    }


if __name__ == "__main__":
    name = RELEASED.absolute() / f"format-{FORMAT_VERSION}"
    name.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_demo_scene(Path(), frames=4, box=Box(-78, 37, -74, 40), flights=80)
        inputs = ["--imagery", "imagery", "--weather", "weather.nc", "--traffic", "traffic.parquet"]
        command("run", *inputs, "--out", "store.zarr").check_returncode()
        shutil.make_archive(str(name), "zip", "store.zarr")
        name.with_suffix(".json").write_text(json.dumps(contents("store.zarr"), indent=1) + "\n")
