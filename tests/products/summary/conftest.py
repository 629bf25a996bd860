import zipfile
from pathlib import Path

import pandas as pd
import pytest

from tests.products.summary.stores import flown, write_day


@pytest.fixture(scope="session")
def three_days(tmp_path_factory):
    """The 5th, 6th and 8th of March. UAL9 crosses midnight, and each day knows it by another id."""
    url = tmp_path_factory.mktemp("summary") / "store.zarr"
    night = flown("UAL9", "00e123", "2024-03-05 23:56", "..####..", 371, trial="avoid")
    contrail = {"contrail_id": "C-UAL9", "flight_id": night.flight_id[0], "confidence": 0.93, "flight_level": 371}
    contrail |= {"formation_time": pd.Timestamp("2024-03-06"), "length_km": 40, "energy_forcing_j": 4e12}
    contrail |= {"first_seen": pd.Timestamp("2024-03-06 00:20"), "lifetime_s": 1800, "sightings": 4}
    seen = {"contrail_id": "C-UAL9", "lon1": -90.7, "lat1": 40.6, "lat2": 40.6, "time": contrail["first_seen"]}
    seen |= {"frame_time": contrail["first_seen"], "flight_id": "other-id", "confidence": 0.93, "age_s": 1200}
    write_day(
        url,
        "2024-03-05",
        flown("DAL1", "a00001", "2024-03-05 14:58", "##......??", trial="control"),
        flown("DAL2", "a00002", "2024-03-05 15:00", "....", 390, trial="avoid"),
        flown("N123AB", "a00003", "2024-03-05 16:00", "???", trial=""),
        night,
    )
    write_day(
        url,
        "2024-03-06",
        night[1:].assign(flight_id="other-id"),
        flown("DAL1", "a00001", "2024-03-06 15:00", "#####.....", trial="control"),
        contrails=pd.DataFrame([contrail | {"flight_id": "other-id"}]),
        detections=pd.DataFrame([seen | {"lon2": -90.5, "length_km": 17}, seen | {"lon2": -90.2, "length_km": 40}]),
        frames=pd.DataFrame({"frame_time": [contrail["first_seen"]]}),
    )
    write_day(
        url, "2024-03-08", flown("AAL3", "a00004", "2024-03-08 15:00", "#....", lon=179.85, energy_j=float("nan"))
    )
    return url


@pytest.fixture(scope="session")
def format_1(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format-1")
    zipfile.ZipFile(Path(__file__).parents[2] / "store/released/format-1.zip").extractall(folder)
    return folder
