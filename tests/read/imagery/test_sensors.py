"""Each sensor's format, from the file names to a contrail at its known place and time."""

from functools import partial

import numpy as np
import pytest

from contrail_core.base.errors import InputError
from contrail_core.base.frame import ASH_BANDS, Band
from contrail_core.base.geometry.extent import Box
from contrail_core.base.settings import Settings
from contrail_core.detection.mannstein import MannsteinDetector
from contrail_core.detection.result import summarise_frame
from contrail_core.detection.tiling import map_contrails
from contrail_core.read.imagery import describe_imagery, is_imagery
from tests.read.imagery import geostationary_files as files
from tests.read.imagery.loading import first_frame
from tests.read.imagery.swath_files import SWATH_SKY, write_modis, write_viirs

ABI = (files.ABI_SKY, "abi", (8.5, 11.2, 12.3), -75.2, 75)
MODIS = (SWATH_SKY, "modis", (8.55, 11.03, 12.02), np.nan, 12)
SENSORS = {
    "abi l1b": (files.write_abi, *ABI),
    "abi mode 3": (partial(files.write_abi, mode=3, channels=(11, 13, 14, 15)), *ABI),
    "abi cmip": (partial(files.write_abi, level="CMIP"), *ABI),
    "abi mcmip": (partial(files.write_abi, level="MCMIP"), *ABI),
    "ahi": (files.write_ahi, files.AHI_SKY, "ahi", (8.6, 11.2, 12.4), 140.65, 170),
    "seviri": (files.write_seviri, files.SEVIRI_SKY, "seviri", (8.7, 10.8, 12.0), 0, 667),
    "fci": (files.write_fci, files.FCI_SKY, "fci", (8.7, 10.5, 12.3), -0.3, 504),
    "modis": (write_modis, *MODIS),
    "modis alone": (partial(write_modis, geolocation=False), *MODIS),
    "viirs": (write_viirs, SWATH_SKY, "viirs", (8.55, 10.763, 12.013), np.nan, 12),
}


@pytest.mark.parametrize("name", SENSORS)
def test_a_known_contrail_is_found_where_and_when_it_is(name, tmp_path):
    write, sky, sensor, wavelengths_um, satellite_longitude, seen_after_s = SENSORS[name]
    write(tmp_path)
    frame = first_frame(tmp_path, Box.from_width(sky.lon - 1.5, 3, sky.lat - 1, sky.lat + 1))

    assert frame.sensor == sensor
    assert frame.satellite_longitude == pytest.approx(satellite_longitude, nan_ok=True)
    for band, um in zip(ASH_BANDS, wavelengths_um, strict=True):
        assert np.nanmedian(frame.kelvin[band]) == pytest.approx(sky.clear_k(um), abs=0.06)
        assert np.nanmax(frame.kelvin[band]) < sky.clear_k(um) + 0.1  # no stripe, fill value or flagged pixel

    found = map_contrails(frame, MannsteinDetector(Settings().detection), 512)
    (contrail,) = summarise_frame(frame, found, "mannstein", Settings()).detections.itertuples()
    along_km, across_km = sky.line_coordinates_km(*np.array(contrail.centre_line.coords).T)
    assert np.abs(across_km).max() < 1.5
    assert np.abs(along_km[[0, -1]]) == pytest.approx(60, abs=8)
    assert (contrail.time - files.START).total_seconds() == pytest.approx(seen_after_s, abs=4)

    largest = str(max(tmp_path.iterdir(), key=lambda path: path.stat().st_size))
    assert is_imagery(largest)
    assert describe_imagery(largest)["start"].startswith("2024-03-01T12:0")


def test_a_swath_ends_at_the_viewing_angle_limit_and_has_no_holes(tmp_path):
    write_modis(tmp_path)
    limited = first_frame(tmp_path, optional_bands=(Band.VAPOUR, Band.CO2))
    whole = first_frame(tmp_path, imagery={"max_polar_view_zenith_deg": 70})

    assert set(limited.kelvin) == set(Band)
    assert np.degrees(np.arccos(np.nanmin(limited.cos_view_zenith))) == pytest.approx(50, abs=0.3)
    for frame, width_km in ((limited, 1423), (whole, 2330)):
        area_km2 = 4 * np.isfinite(frame.kelvin[Band.PHASE]).sum()
        assert area_km2 == pytest.approx(width_km * 165, rel=0.04)


def test_a_segment_that_one_channel_lacks_is_unseen(tmp_path):
    files.write_ahi(tmp_path)
    whole = first_frame(tmp_path)
    next(tmp_path.glob("*B15*S0102*")).unlink()
    half = first_frame(tmp_path)
    assert half.grid == whole.grid
    seen = np.isfinite(half.kelvin[Band.WINDOW])
    assert seen.sum() / np.isfinite(whole.kelvin[Band.WINDOW]).sum() == pytest.approx(0.5, abs=0.02)
    np.testing.assert_allclose(half.kelvin[Band.WINDOW][seen], whole.kelvin[Band.WINDOW][seen], atol=0.2)


def test_without_repair_the_stripes_stay(tmp_path):
    write_modis(tmp_path)
    frame = first_frame(tmp_path, imagery={"repair_rows": False})
    assert np.nanmax(frame.kelvin[Band.DIRTY_WINDOW]) > SWATH_SKY.clear_k(12.02) + 0.15


def test_a_granule_without_its_positions_asks_for_them(tmp_path):
    write_viirs(tmp_path)
    next(tmp_path.glob("VNP03*")).unlink()
    with pytest.raises(InputError, match="geolocation file"):
        first_frame(tmp_path)
