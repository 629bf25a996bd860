from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from contrail_core.base.frame import ASH_BANDS
from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.read.imagery import choose_grid, find_scans, read_frame
from contrail_core.simulation.scene import scan_dataset

SHARP = Grid.covering(Box(7, 46, 9, 48))
ABI = {"a": 8.4, "b": 11.2, "c": 12.3}


@pytest.mark.parametrize(
    ("grid", "attributes", "channels", "nadir_pixel_km"),
    [
        (SHARP, {}, ABI, 2),
        (SHARP, {"sensor": "SEVIRI"}, ABI, 3),
        (SHARP, {"platform_name": "Meteosat-11"}, ABI, 3),
        (SHARP, {"platform_name": "Meteosat-12"}, ABI, 2),
        (SHARP, {"comment": "Resampled from MSG4"}, ABI, 3),
        (SHARP, {}, {"IR_087": 8.5, "IR_108": 11.2, "IR_120": 12.3}, 3),
        (SHARP, {}, {"a": 8.7, "b": 10.8, "c": 12.0}, 3),
        (SHARP, {"sensor": "viirs"}, {"a": 8.55, "b": 10.76, "c": 12.01}, 2),
        (replace(SHARP, step_m=3200, aspect=5.3 / 3.2), {}, ABI, 2.9),
        (replace(SHARP, step_m=6000), {"sensor": "seviri"}, ABI, 4.3),
    ],
)
def test_a_gridded_file_is_known_by_its_attributes_channels_or_spacing(
    tmp_path, grid, attributes, channels, nadir_pixel_km
):
    scan = scan_dataset(dict.fromkeys(ASH_BANDS, np.full(grid.shape, 280.0)), pd.Timestamp("2024-03-05"), grid, 0.0)
    for band, (name, wavelength_um) in zip(ASH_BANDS, channels.items(), strict=True):
        scan = scan.rename({band.name.lower(): name})
        scan[name].attrs["wavelength"] = wavelength_um
    scan.assign_attrs(attributes).to_netcdf(tmp_path / "scan.nc")
    scans = find_scans([str(tmp_path / "scan.nc")], ASH_BANDS, Settings(), Ledger.silent())
    frame = read_frame(scans[0], choose_grid(scans, None, Settings()), ASH_BANDS, Settings())
    assert frame.nadir_pixel_km == pytest.approx(nadir_pixel_km, abs=0.11)
