"""One flight, written as other programs write it, and what is said when most of a file is dropped."""

import io
import json
import re
import shlex
import zipfile

import numpy as np
import pandas as pd
import pyproj
import pytest

from contrail_core.base.columns import WAYPOINTS
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.geodesy import distance_km
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import load_settings
from contrail_core.flights.traffic import read_traffic

START = pd.Timestamp("2024-03-05 15:00")
GEOD = pyproj.Geod(ellps="WGS84")


def true_place(time, lat=55.0):
    metres = 240 * (time - START).dt.total_seconds().to_numpy()
    return GEOD.fwd(*np.broadcast_arrays(-20.0, lat, 80.0, metres))[:2]


def points(minutes=20, step_s=30, lat=55.0):
    time = pd.Series(START + pd.to_timedelta(np.arange(0, 60 * minutes + 1, step_s), unit="s"))
    lon, lat = true_place(time, lat)
    seconds, spelled = time.dt.as_unit("s").astype("int64"), time.dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    return pd.DataFrame({"time": time, "s": seconds, "iso": spelled, "lon": lon.round(5), "lat": lat.round(5)})


def plain(**options):
    return points(**options)[["time", "lat", "lon"]].assign(icao24="4ca001", altitude_ft=35_000)


ROWS = list(points().itertuples())


@pytest.fixture
def read(tmp_path):
    def read(content, ledger=None, assignments=(), name="BA117.txt", **extent):
        content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        content = json.dumps(content) if isinstance(content, dict | list) else content
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        overrides = {}
        for assignment in assignments:
            section, key, value = re.split("[.=]", assignment, maxsplit=2)
            overrides.setdefault(section, {})[key] = json.loads(value) if value[0] == "{" else value
        return read_traffic(tmp_path / name, load_settings(overrides=overrides), ledger or Ledger(), **extent)

    return read


def assert_on_the_true_path(waypoints, count=21, within_km=0.01):
    assert (len(waypoints), waypoints.segment.nunique()) == (count, 1)
    assert distance_km(waypoints.lon, waypoints.lat, *true_place(waypoints.time)).max() < within_km
    np.testing.assert_allclose(waypoints.pressure_altitude_m, 10_668, atol=0.5)


def flightradar24_csv():
    lines = [f'{it.s},{it.iso},{"BAW117" * (it.Index > 3)},"{it.lat},{it.lon}",35000,466,80' for it in ROWS]
    return "\n".join(["Timestamp,UTC,Callsign,Position,Altitude,Speed,Direction", *lines])


def kml(name, placemarks):
    spaces = 'xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="http://www.google.com/kml/ext/2.2"'
    return f'<?xml version="1.0"?>\n<kml {spaces}><Document><name>{name}</name>{placemarks}</Document></kml>'


def flightradar24_kml():
    point = "<Placemark><TimeStamp><when>{0.iso}</when></TimeStamp><Point><coordinates>{0.lon},{0.lat},10668"
    route = "".join(point.format(it) + "</coordinates></Point></Placemark>" for it in ROWS)
    trail = "<Placemark><LineString><coordinates>0,0,0 1,1,0</coordinates></LineString></Placemark>"
    return kml("BA117/BAW117", f"<Folder>{route}</Folder><Folder>{trail}</Folder>")


def flightaware_kml():
    track = "".join(f"<when>{it.iso}</when><gx:coord>{it.lon} {it.lat} 10668</gx:coord>" for it in ROWS)
    airport = "<Placemark><name>EGLL Airport</name><Point><coordinates>0,51,0</coordinates></Point></Placemark>"
    return kml("FlightAware", f"{airport}<Placemark><name>BAW117</name><gx:Track>{track}</gx:Track></Placemark>")


def flightradar24_playback():
    height = {"feet": 35_000, "meters": 10_668}
    flight = {
        "identification": {"id": "34a1", "callsign": "BAW117"},
        "aircraft": {"model": {"code": "B772"}, "identification": {"modes": "4CA001"}},
        "track": [{"latitude": it.lat, "longitude": it.lon, "altitude": height, "timestamp": it.s} for it in ROWS],
    }
    return {"result": {"request": {}, "response": {"data": {"flight": flight}}}}


def flightradar24_trail():
    trail = [{"lat": it.lat, "lng": it.lon, "alt": 35_000, "ts": it.s} for it in ROWS[::-1]]
    return {"identification": {"id": "34a1", "callsign": "BAW117"}, "aircraft": {"hex": "4ca001"}, "trail": trail}


def flightradar24_api():
    tracks = [{"timestamp": it.iso, "lat": it.lat, "lon": it.lon, "alt": 35_000, "callsign": "BAW117"} for it in ROWS]
    return [{"fr24_id": "34a1", "tracks": tracks}]


def aeroapi(rows=ROWS):
    same = {"fa_flight_id": None, "altitude": 350, "altitude_change": "-", "update_type": "A"}
    return {"positions": [same | {"latitude": it.lat, "longitude": it.lon, "timestamp": it.iso} for it in rows]}


def pycontrails_dict():
    lists = points().rename(columns={"lon": "longitude", "lat": "latitude"}).assign(time=lambda it: it.s)
    return {"flight_id": 7} | lists.drop(columns=["s", "iso"]).assign(altitude_ft=35_000).to_dict("list")


def pycontrails_points():
    places = [{"type": "Point", "coordinates": [it.lon, it.lat, 10_668]} for it in ROWS]
    features = [{"geometry": place, "properties": {"time": it.s}} for place, it in zip(places, ROWS, strict=True)]
    return {"type": "FeatureCollection", "features": features}


def pycontrails_parquet():
    table = points()[["time", "lon", "lat"]].rename(columns={"lon": "longitude", "lat": "latitude"})
    table = table.assign(level=standard_pressure_hpa(10_668.0))
    table.attrs = {"flight_id": "X1", "aircraft_type": "B772"}
    return table.to_parquet()


def heard(it):
    return {"hex": "4ca001", "flight": "BAW117  ", "alt_baro": 35_000, "lat": it.lat, "lon": it.lon}


def snapshots():
    others = [{"hex": "aaaaaa", "alt_baro": "ground", "lat": 51, "lon": 0}, {"hex": "bbbbbb"}]
    documents = [{"now": it.s + 9, "aircraft": [heard(it) | {"seen_pos": 9}, *others]} for it in ROWS]
    return "".join(json.dumps(document, indent=1) for document in documents)


def aggregator():
    return "\n".join(json.dumps({"now": 1000 * it.s, "ac": [heard(it)]}) for it in ROWS)


def aircraft_lines():
    return "\n".join(json.dumps({"now": it.s} | heard(it)) for it in ROWS)


def virtual_radar():
    same = {"Icao": "4CA001", "Call": "BAW117", "Alt": 35_000}
    lists = ({"acList": [same | {"PosTime": 1000 * it.s, "Lat": it.lat, "Long": it.lon}]} for it in ROWS)
    return "\n".join(map(json.dumps, lists))


def basestation():
    lines = ["000,,,0,,0,0"]
    for it in ROWS:
        sent = f"1,1,4CA001,1,{it.time:%Y/%m/%d,%H:%M:%S.000},{it.time:%Y/%m/%d,%H:%M:%S.000}"
        lines += [f"MSG,3,{sent},,35000,,,{it.lat},{it.lon},,,0,,0,0", f"MSG,4,{sent},,,466,80,,,0,,,,,0"]
        lines += [f"MSG,1,{sent},BAW117,,,,,,,,,,,0", f"AIR,,{sent}"] * (it.Index % 10 == 5)
    return "\r\n".join([*lines, "MSG,3,1,1,4CA001,1,2024/0"])


def basestation_saved_again():
    lines = basestation().splitlines()[1:-1]
    return "\n".join(";".join(f'"{cell}"' for cell in line.split(",")) for line in [*lines, lines[0] + lines[0]])


def workbook():
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="openpyxl") as book:
        pd.DataFrame({"About": ["Flights of March"]}).to_excel(book, sheet_name="Notes")
        table = plain().rename(columns={"altitude_ft": "Altitude (ft)"}).assign(icao24=1234)
        table.to_excel(book, sheet_name="Flights", startrow=2, startcol=1, index=False)
    return content.getvalue()


@pytest.mark.parametrize(
    ("write", "names"),
    [
        (flightradar24_csv, "BAW117-20240305T1500,BAW117,BAW117,"),
        (flightradar24_kml, "BAW117-20240305T1500,BAW117,BAW117,"),
        (flightaware_kml, "BAW117-20240305T1500,BAW117,BAW117,"),
        (flightradar24_playback, "34a1,4ca001,BAW117,B772"),
        (flightradar24_trail, "34a1,4ca001,BAW117,"),
        (flightradar24_api, "34a1,34a1,BAW117,"),
        (aeroapi, "BA117,BA117,,"),
        (pycontrails_dict, "7,7,,"),
        (pycontrails_points, "BA117,BA117,,"),
        (pycontrails_parquet, "X1,X1,,B772"),
        (snapshots, "4ca001-20240305T1500,4ca001,BAW117,"),
        (aggregator, "4ca001-20240305T1500,4ca001,BAW117,"),
        (aircraft_lines, "4ca001-20240305T1500,4ca001,BAW117,"),
        (virtual_radar, "4ca001-20240305T1500,4ca001,BAW117,"),
        (basestation, "4ca001-20240305T1500,4ca001,BAW117,"),
        (basestation_saved_again, "4ca001-20240305T1500,4ca001,BAW117,"),
        (workbook, "001234-20240305T1500,001234,,"),
    ],
)
def test_each_layout_gives_the_flight_and_its_names(read, write, names):
    waypoints = read(write())
    assert_on_the_true_path(waypoints)
    assert ",".join(waypoints.iloc[0, :4]) == names
    assert write is not basestation or list(waypoints) == list(WAYPOINTS)


def test_flights_without_an_identifier_are_told_apart_by_file_and_document(read):
    other, archive = aeroapi(points(lat=50).itertuples()), io.BytesIO()
    with zipfile.ZipFile(archive, "w") as files:
        files.writestr("a/track (1).json", json.dumps(aeroapi()))
        files.writestr("b/track (1).json", json.dumps(other))
        files.writestr("keyed.json", json.dumps({"A": aeroapi(), "B": other | {"airports": [{"code": "EGLL"}]}}))
        files.writestr("both.jsonl", json.dumps(aeroapi()) + "\n" + json.dumps(other))
    waypoints = read(archive.getvalue(), name="flights (2).zip")
    starts = waypoints.groupby("flight_id").lat.first().to_dict()
    assert starts == {"track (1)": 55, "track (1)-2": 50, "both": 55, "both-2": 50, "A": 55, "B": 50}


def test_points_far_apart_are_joined_along_the_great_circle(read):
    sparse, ledger = points(120, step_s=2400), Ledger()
    table = pd.DataFrame({"ECTRL ID": 226, "Time Over": sparse.time.dt.strftime("%d-%m-%Y %H:%M:%S")})
    table = table.assign(**{"Flight Level": 350, "Latitude": sparse.lat, "Longitude": sparse.lon})
    assert_on_the_true_path(read(table, ledger), 121, within_km=0.2)
    assert "traffic.max_sparse_gap_s" in ledger.warnings[0]
    between_points = Window(START + pd.Timedelta("50min"), START + pd.Timedelta("70min"))
    ledger = Ledger()
    assert_on_the_true_path(read(table, ledger, window=between_points), 20, within_km=0.2)
    assert not ledger.gaps
    assert read(table, box=Box(-18, 50, -14, 60)).lon.agg(["min", "max"]).tolist() == pytest.approx(
        [-18, -14], abs=0.25
    )


def test_sparse_points_do_not_bridge_a_stop(read):
    out = plain(minutes=40, step_s=600)
    back = out.assign(time=START + pd.Timedelta("130min") - (out.time - START), lat=out.lat + 0.1)
    waypoints = read(pd.concat([out, back]))
    assert waypoints.groupby("flight_id").size().tolist() == [41, 41]


def cure_in(message):
    return shlex.split(re.search(r"--set ('.*?'|\S*\w)", message)[1])[0]


@pytest.mark.parametrize(
    ("table", "header"),
    [
        (plain().rename(columns={"lat": "Breite"}), "Breite"),
        (plain().rename(columns={"altitude_ft": "Höhe (ft)"}), "Höhe (ft)"),
        (plain().assign(altitude_ft=None, cruise=35_000), "cruise"),
        (pd.concat([plain(), plain(lat=50).assign(icao24="x")]).rename(columns={"icao24": "Kennung"}), "Kennung"),
        (plain().assign(altitude_ft="35.000"), ""),
        (plain(minutes=140, step_s=4200), ""),
        (plain().rename(columns={"time": "Time (local)"}), None),
    ],
    ids=range(7),
)
def test_following_the_cure_of_a_refusal_works(read, table, header):
    with pytest.raises(InputError) as caught:
        read(table)
    cure = cure_in(caught.value.cure)
    cure = cure.replace("Europe/Paris", "UTC") if header is None else cure.replace("HEADER", header)
    waypoints = read(table, assignments=[cure]).query("lat > 54")
    assert_on_the_true_path(waypoints, len(waypoints), within_km=1)
    assert len(waypoints) >= 21


def test_a_filter_that_drops_most_is_named_with_its_setting(read):
    ledger, holed = Ledger(), plain(minutes=100).drop(range(21, 180))
    assert len(read(holed, ledger)) == 22
    (warning,) = ledger.warnings
    assert "80 % of its time at cruise lies in gaps" in warning
    assert len(read(holed, assignments=[cure_in(warning)])) == 101

    ledger, low = Ledger(), plain(minutes=60).assign(icao24="aaaaaa", altitude_ft=15_000)
    assert read(pd.concat([plain(), low]), ledger).icao24.nunique() == 1
    (warning,) = ledger.warnings
    assert re.search(r"75 % of its positions lie below 6,000 m.*traffic\.min_altitude_m", warning)
    assert read(pd.concat([plain(), low]), assignments=["traffic.min_altitude_m=4000"]).icao24.nunique() == 2


def test_a_day_in_a_hole_of_the_files_is_not_said_to_be_covered(read):
    later = plain().assign(time=lambda it: it.time + pd.Timedelta(days=2))
    with pytest.raises(InputError, match="nothing between 2024-03-05T15:20:00Z and 2024-03-07T15:00:00Z") as caught:
        read(pd.concat([plain(), later]), window=Window.of_day(pd.Timestamp("2024-03-06")))
    assert "covers" not in caught.value.cause


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (flightradar24_kml()[:-40], "not valid KML"),
        (kml("route", ""), "no point with a time"),
        (workbook()[:-100], "cut off"),
        ({"type": "FeatureCollection", "features": [{"geometry": {"type": "LineString"}}]}, "without points"),
        (flightradar24_csv().replace(",-", " west "), "cannot be read"),
    ],
    ids=range(5),
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize("name", ["basestation.csv.gz", "aircraft-json.tar.gz"])
def test_a_receivers_log_gives_what_the_clean_table_gives(real_data, name):
    logged, clean = (
        read_traffic(real_data / "ordinary" / path, load_settings(), Ledger())[list(WAYPOINTS)]
        for path in (f"traffic/{name}", "clean/traffic.parquet")
    )
    pd.testing.assert_frame_equal(logged, clean, atol=0.01)


def test_files_that_share_a_callsign_are_two_flights_but_a_copy_is_not(tmp_path):
    for name, lat in (("a", 55.0), ("a (1)", 55.0), ("b", 50.0)):
        plain(lat=lat).drop(columns="icao24").assign(callsign="Blocked").to_csv(tmp_path / f"{name}.csv")
    waypoints = read_traffic(tmp_path, load_settings(), Ledger())
    assert waypoints.groupby("flight_id").lat.first().to_dict() == {"Blocked-20240305T1500": 55, "b": 50}
    assert len(waypoints) == 2 * 21


def test_an_address_in_merged_cells_holds_for_all_their_rows(read):
    plain().set_index(["icao24", "time"]).to_excel(workbook := io.BytesIO())
    assert_on_the_true_path(read(workbook.getvalue(), name="flights.xlsx"))


def test_when_rows_without_an_address_leave_no_flight_that_is_given_as_the_cause(read):
    table = plain().assign(icao24=["4ca001"] + [""] * 40)
    with pytest.raises(InputError, match="most of its positions name no aircraft"):
        read(table)
