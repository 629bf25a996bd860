import json
import shutil

import pytest

from contrail_core import open_detections, open_store
from contrail_core.store.layout import FORMAT_VERSION
from tests.store.keep_release import RELEASED, contents
from tests.store.samples import write


def holds(now, then):
    """Later releases may add columns, but every value that was there must read the same."""
    return all(holds(now[key], then[key]) for key in then) if isinstance(then, dict) else now == then


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_store_of_a_released_format_opens_whole(version, tmp_path, contrail):
    shutil.unpack_archive(RELEASED / f"format-{version}.zip", store := tmp_path / "store.zarr")
    assert holds(contents(store), json.loads((RELEASED / f"format-{version}.json").read_text()))
    stretches = open_store(store).table("stretches")
    assert version >= 3 or stretches[["visible_s", "cut_off", "energy_forcing_low_j"]].isna().all(axis=None)
    (partition,) = open_store(store).partitions
    assert partition.record.statistics["counts"]["contrails"] == len(partition.contrails)
    assert len(open_detections(store).detections) and set(open_detections(store).detections.flight_id) == {""}
    assert contrail("export", store, "masks", "--to", tmp_path / "masks.nc").code == 0
    assert contrail("report", store, "--to", tmp_path / "report.html").code == 0
    write(store)
    assert len(open_store(store).partitions) == 2
    assert json.loads((store / "zarr.json").read_text())["attributes"]["format_version"] == FORMAT_VERSION
