from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from contrail_core.base.columns import WAYPOINTS
from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.flights.traffic import read_traffic

START = pd.Timestamp("2024-03-05 15:00")


def path(start_h=0, lat=45.0, **columns):
    minutes = np.arange(21)
    time = START + pd.to_timedelta(60 * start_h + minutes, unit="min")
    return pd.DataFrame(
        {"time": time, "longitude": 5 + 0.18 * minutes, "latitude": lat, "altitude": 10_668.0} | columns
    )


def flights_of(given, ledger=None):
    waypoints = read_traffic(given, Settings(), ledger or Ledger())
    np.testing.assert_allclose(waypoints.pressure_altitude_m, 10_668, atol=0.5)
    assert set(waypoints.groupby("flight_id").size()) == {21}
    return waypoints.drop_duplicates("flight_id").set_index("flight_id")


def test_a_frame_is_read_like_its_file_and_left_unchanged(tmp_path):
    frame = path(icao24="3C6444", engine="CFM56", seats=180, squawk="0421", fuel_kg=np.arange(21.0))
    frame.to_csv(tmp_path / "a.csv", index=False)
    before, ledger = frame.copy(), Ledger()
    waypoints = read_traffic(frame, Settings(), ledger)
    pd.testing.assert_frame_equal(waypoints, read_traffic(tmp_path / "a.csv", Settings(), Ledger()))
    pd.testing.assert_frame_equal(waypoints, read_traffic(frame.set_index("time"), Settings(), Ledger()))
    pd.testing.assert_frame_equal(frame, before)
    assert list(waypoints) == [*WAYPOINTS, "engine", "seats", "squawk"]
    assert waypoints.loc[20, ["icao24", "engine", "seats", "squawk"]].tolist() == ["3c6444", "CFM56", 180, "0421"]
    assert waypoints.engine.dtype == "category"
    assert any("vary within a flight" in note and "fuel_kg" in note for note in ledger.notes)


def test_pycontrails_flights_keep_their_ids_types_and_attributes():
    pycontrails = pytest.importorskip("pycontrails")
    in_feet = path(lat=46).drop(columns="altitude").assign(altitude_ft=35_000)
    first = pycontrails.Flight(path(), flight_id="AB-1", aircraft_type="B738", engine_uid="01P", load_factor=0.8)
    second = pycontrails.Flight(in_feet, flight_id="ab-2", aircraft_type="A320", engine_uid="02Q", load_factor=0.7)
    alike = pycontrails.Flight(path(lat=46), attrs=second.attrs)
    for given in ([first, second], pycontrails.Fleet.from_seq([first, alike])):
        assert flights_of(given)[["icao24", "aircraft_type", "engine_uid", "load_factor"]].T.to_dict("list") == {
            "AB-1": ["AB-1", "B738", "01P", 0.8],
            "ab-2": ["ab-2", "A320", "02Q", 0.7],
        }
    assert flights_of(first).index.tolist() == ["AB-1"]
    assert flights_of([pycontrails.Flight(path()), pycontrails.Flight(path())]).index.tolist() == [
        "flight-1",
        "flight-2",
    ]


def test_the_traffic_library_has_feet_and_zoned_times():
    data = path(icao24="3c6444", callsign="DLH1", altitude=35_000, registration="D-AIBD")
    data = data.assign(timestamp=data.pop("time").dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin"))
    flights = flights_of(SimpleNamespace(data=data.convert_dtypes(dtype_backend="pyarrow")))
    assert flights.registration.to_dict() == {"3c6444-20240305T1500": "D-AIBD"}


def test_each_leg_has_its_own_values_and_an_id_that_no_other_has():
    legs = [
        path(icao24="aaaaaa", flight_id="LH1", origin="FRA", airline="Lufthansa"),
        path(3, icao24="aaaaaa", flight_id="LH2", origin="JFK", airline="Lufthansa"),
        path(24, icao24="aaaaaa", flight_id="LH1", origin="MUC", airline=None),
        path(icao24="bbbbbb", flight_id=None, origin="CDG", airline="Air France"),
    ]
    ledger = Ledger()
    flights = flights_of(pd.concat(legs).sample(frac=1, random_state=0), ledger)
    assert flights[["icao24", "origin", "own_airline"]].T.to_dict("list") == {
        "LH1-20240305T1500": ["aaaaaa", "FRA", "Lufthansa"],
        "LH1-20240306T1500": ["aaaaaa", "MUC", ""],
        "LH2": ["aaaaaa", "JFK", "Lufthansa"],
        "bbbbbb-20240305T1500": ["bbbbbb", "CDG", "Air France"],
    }
    assert sum("own_airline" in note or "share their flight_id" in note for note in ledger.notes) == 2


def test_a_column_that_changes_once_in_a_flight_is_not_constant():
    assert "sector" not in flights_of(path(icao24="aaaaaa", sector=["A"] * 10 + ["B"] * 11))


@pytest.mark.parametrize(("given", "cause"), [([], "empty"), (7, "neither"), ({"lat": [1]}, "neither")])
def test_what_is_no_table_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        read_traffic(given, Settings(), Ledger())
