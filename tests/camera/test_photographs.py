import numpy as np
import pandas as pd
import pytest
from PIL import ExifTags, Image

from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.camera.photographs import find_sun, read_photograph

Y, X = np.indices((240, 320))


def sky(*bright):
    picture = np.zeros((240, 320, 3), np.uint8) + np.uint8([70, 120, 255])
    for patch in bright:
        picture[patch] = 255
    return picture


def disc(x, y, radius):
    return np.hypot(X - x, Y - y) < radius


def test_sun_is_found_through_blooming_cloud_and_a_black_centre():
    picture = sky(disc(200.3, 90.6, 14), abs(X - 200) < 3, (abs(Y - 200) < 6) & (X < 150))
    picture[disc(200, 90, 3)] = 0
    assert find_sun(picture) == pytest.approx((200.3, 90.6), abs=0.3)


@pytest.mark.parametrize("picture", [sky(), sky() // 10, sky(disc(4, 90, 14)), sky(X >= 0), sky(abs(Y - 100) < 8)])
def test_no_sun_in_blue_dark_cut_overcast_or_banded_sky(picture):
    assert find_sun(picture) is None


@pytest.mark.parametrize(
    ("name", "tags", "expected"),
    [
        ("20250902T152809Z", {}, "15:28:09"),
        ("cam1_2025-09-02_10-28-09-0500", {}, "15:28:09"),
        ("IMG_20250902_102809", {}, "15:28:09"),
        ("20250902_102809-0001", {}, "15:28:09"),
        ("20250902102809", {}, "15:28:09"),
        ("202509021528_UTC", {}, "15:28:00"),
        ("1756826889", {}, "15:28:09"),
        ("IMG_0001", {"DateTimeOriginal": "2025:09:02 10:28:09"}, "15:28:09"),
        ("20250902_172809", {"DateTimeOriginal": "2025:09:02 17:28:09", "OffsetTimeOriginal": "+02:00"}, "15:28:09"),
        ("20250902_0123", {"DateTimeOriginal": "2025:09:02 10:28:09"}, "15:28:09"),
        ("IMG_0001", {"DateTimeOriginal": "0000:00:00 00:00:00"}, None),
    ],
)
def test_time_of_a_photograph(tmp_path, name, tags, expected):
    exif = Image.Exif()
    exif.get_ifd(ExifTags.IFD.Exif).update({ExifTags.Base[tag]: value for tag, value in tags.items()})
    exif[ExifTags.Base.Orientation] = 6
    Image.new("L", (32, 24)).save(tmp_path / f"{name}.jpg", exif=exif)
    settings = Settings(tables={"time_zone": "America/Chicago"})
    rgb, time = read_photograph(str(tmp_path / f"{name}.jpg"), settings, Ledger())
    assert time == (expected and pd.Timestamp(f"2025-09-02T{expected}"))
    assert rgb.shape == (32, 24, 3)


def test_folder_without_a_sun(contrail, tmp_path):
    Image.fromarray(sky()).save(tmp_path / "20250902T152809Z.png")
    (tmp_path / "20250902T152909Z.jpg").write_bytes(b"cut off")
    outcome = contrail("camera", "calibrate", tmp_path, "--site", "-43,-89,3", "--to", tmp_path / "c.json")
    assert outcome.code == 2
    assert "damaged" in outcome.err
    assert "found in no photograph" in outcome.err
