import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely.geometry import mapping

from contrail_core.base.columns import DETECTIONS
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.geodesy import distance_km
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.read.detections import read_detections
from contrail_core.store.export import write_table

START = pd.Timestamp("2024-03-05 15:00:30")
LINE = shapely.LineString([(-90, 35), (-90, 36)])


def feature(shape=LINE, after_s=0, **properties):
    time = f"{START + pd.Timedelta(seconds=after_s):%Y-%m-%dT%H:%M:%SZ}"
    properties = {"time": time, "satellite_longitude": -75.2} | properties
    return {"type": "Feature", "geometry": shape and mapping(shape), "properties": properties}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("detections") / "seen.geojson"

    def read(features, ledger=None, **options):
        text = json.dumps({"type": "FeatureCollection", "features": features})
        path.write_text(features if isinstance(features, str) else text)
        return read_detections([path], Settings(), ledger or Ledger(), **options)

    return read


@pytest.mark.parametrize(
    "ends", ["start_longitude,start_latitude,end_longitude,end_latitude", "lng1,lat1,lng2,lat2", "lon0,lat0,lon1,lat1"]
)
def test_ends_are_found_by_their_usual_names_or_by_the_cure_as_it_is_given(tmp_path, ends):
    (tmp_path / "ends.csv").write_text(f"time,satellite,{ends}\n{START},GOES-16,-90,35,-91,36\n")
    columns = {}
    if "0" in ends:
        with pytest.raises(InputError) as refusal:
            read_detections(tmp_path, Settings(), Ledger())
        columns = json.loads(refusal.value.cure.split("=")[1].removesuffix("'."))
    (line,) = read_detections(tmp_path, Settings(tables={"columns": columns}), Ledger()).itertuples()
    assert {(line.lon1, line.lat1), (line.lon2, line.lat2)} == {(-90, 35), (-91, 36)}


def test_a_line_is_measured_and_keeps_its_id(read):
    table = read([feature(detection_id="007", width_km=4), feature(after_s=600, detection_id=8), feature(after_s=1200)])
    assert table.detection_id.tolist() == ["007", "8", "20240305T152030-0000"]
    row = table.iloc[0]
    assert (row.lon1, row.lat1, row.lon2, row.lat2, row.heading_deg) == (-90, 35, -90, 36, 0)
    assert row.length_km == pytest.approx(111.2, abs=0.1)
    assert abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(row.outline)[0]) / 1e6 == pytest.approx(445, abs=2)
    assert table.width_km.isna().tolist() == [False, True, True]


@given(st.floats(-180, 180) | st.floats(179.5, 180), st.floats(-65, 65), st.floats(0, 360), st.floats(40, 200))
@settings(max_examples=20)
def test_a_polygon_gives_its_axis_anywhere(read, lon, lat, heading_deg, length_km):
    projection = pyproj.Proj(proj="aeqd", lon_0=lon, lat_0=lat, R=6_371_009)
    end_m = 500 * length_km * np.array([np.sin(np.radians(heading_deg)), np.cos(np.radians(heading_deg))])
    ribbon = shapely.LineString([-end_m, end_m]).buffer(2500, cap_style="flat").segmentize(10_000)
    outline = shapely.transform(ribbon, lambda xy: np.column_stack(projection(*xy.T, inverse=True)))
    row = read([feature(outline, satellite_longitude=lon)]).iloc[0]
    assert (row.length_km, row.width_km) == (pytest.approx(length_km, rel=0.01), pytest.approx(5, rel=0.02))
    assert abs((row.heading_deg - heading_deg + 90) % 180 - 90) < 1.5
    assert distance_km([row.lon1, row.lon2], [row.lat1, row.lat2], *projection(*end_m, inverse=True)).min() < 0.7
    assert -180 <= row.lon1 < 180


def test_a_bent_polygon_gets_a_bent_centre_line(read):
    east = np.linspace(-1, 1, 30)
    bend = shapely.LineString(np.column_stack([east - 90, 0.2 * east**2]))
    row = read([feature(bend.buffer(0.02, cap_style="flat"))]).iloc[0]
    assert row.centre_line.hausdorff_distance(bend) < 0.02


def test_a_line_cut_at_the_antimeridian_is_one_line(read):
    parts = shapely.MultiLineString([[(179.5, 0), (180, 0)], [(-180, 0), (-179.5, 0)]])
    row = read([feature(parts, satellite_longitude=140.7)]).iloc[0]
    assert (row.lon1, row.lon2, round(row.length_km)) == (179.5, -179.5, 111)


@pytest.mark.parametrize(("cadence_s", "swaths"), [(60, 1), (300, 6), (600, 19)])
def test_times_of_one_scan_share_a_frame(read, cadence_s, swaths):
    features = [
        feature(shapely.LineString([(-75, 55 - 6 * swath), (-74, 55 - 6 * swath)]), scan * cadence_s + 30 * swath)
        for scan in range(3)
        for swath in range(swaths)
    ]
    table = read(features)
    assert (table.frame_time - START).dt.total_seconds().tolist() == np.repeat(
        np.arange(3) * cadence_s, swaths
    ).tolist()
    pd.testing.assert_frame_equal(read(features[::-1]), table)


def test_other_forms_give_the_same(read):
    expected = read([feature(), feature(after_s=600)])
    one_a_line = "\n".join(json.dumps(item) for item in (feature(), feature(after_s=600), feature()))
    ends = expected[["time", "lon1", "lat1", "lon2", "lat2", "satellite_longitude"]].to_csv(sep=";", decimal=",")
    for text in (one_a_line, ends):
        pd.testing.assert_frame_equal(read(text), expected)


def test_a_clear_sky_is_an_empty_table(read):
    table = read([])
    assert table.empty
    assert list(table) == list(DETECTIONS)


def test_what_is_left_out_or_renamed_is_told(read):
    ledger = Ledger()
    others = [feature(None), feature(shapely.Point(0, 0)), feature(time=None)]
    table = read([feature(detection_id=1), feature(after_s=600, detection_id=1), *others], ledger)
    assert len(table) == table.detection_id.nunique() == 2
    assert (ledger.dropped["detections: no line or polygon"], ledger.dropped["detections: no time"]) == (2, 1)
    assert len(ledger.warnings) == 3


def test_the_satellite_is_needed_unless_the_caller_knows_it(read):
    features = [feature() | {"properties": {"time": "2024-03-05T15:00:30Z"}}]
    with pytest.raises(InputError, match="no property satellite_longitude"):
        read(features)
    assert read(features, assumed_satellite_longitude=-137.2).satellite_longitude.tolist() == [-137.2]


@pytest.mark.parametrize(
    ("features", "cause"),
    [
        ([feature() | {"properties": {"satellite_longitude": -75.2}}], "no column for time"),
        ([feature(satellite_longitude=75.2)], "cannot see"),
        ([feature(shapely.LineString([(5e5, 4e6), (6e5, 4e6)]))], "not on the Earth"),
        ([feature(shapely.Point(0, 0))], "no feature with a line or polygon"),
        ('{"type": "FeatureCollection", "features": [{"type": "Fea', "cut off"),
        ('{"features": [1]}', "not GeoJSON"),
    ],
    ids=range(6),
)
def test_unusable_detections_name_their_cause(read, features, cause):
    with pytest.raises(InputError, match=cause):
        read(features)


def test_an_absent_satellite_is_assumed_and_a_null_one_is_polar(read):
    drawn = feature() | {"properties": {"time": "2024-03-05T15:00:30Z"}}
    polar = feature(satellite_longitude=None)
    longitudes = read([feature(), drawn, polar], assumed_satellite_longitude=-137.2).satellite_longitude
    assert sorted(longitudes.fillna(0).round(1)) == [-137.2, -75.2, 0]


def test_the_satellite_is_taken_from_its_name_and_else_from_the_setting(read, tmp_path):
    def seen_by(name):
        return feature() | {"properties": {"time": "2024-03-05T15:00:30Z", "satellite_origin": name}}

    names = ["GOES-EAST-FULL-DISK", "GOES-WEST-FULL-DISK", "NOAA-20"]
    assert sorted(read(list(map(seen_by, names))).satellite_longitude.fillna(0).round(1)) == [-137.2, -75.2, 0]
    with pytest.raises(InputError, match=r"(?s)'Meteosat-9' tells no longitude.*--satellite"):
        read([seen_by("Meteosat-9")])
    (tmp_path / "a.json").write_text(json.dumps([seen_by("GOES-16"), seen_by(None)]))
    west, himawari = (Settings(imagery={"satellite_longitude": name}) for name in ("goes-west", "himawari"))
    assert sorted(read_detections(tmp_path, west, Ledger()).satellite_longitude.round(1)) == [-137.2, -75.2]
    with pytest.raises(InputError, match="cannot see"):
        read_detections(tmp_path, himawari, Ledger())


@pytest.mark.parametrize("as_areas", [False, True])
@pytest.mark.parametrize(
    ("other", "contrails"),
    [
        ([(-90, 36.1), (-90, 37)], 1),
        ([(-90, 39), (-90, 40)], 2),
        ([(-89.9, 35), (-89.9, 36)], 2),
        ([(-90.5, 35.5), (-89.5, 35.5)], 2),
    ],
    ids=["broken", "far ahead", "beside", "across"],
)
def test_the_parts_of_a_feature_are_one_contrail_only_if_they_are_one_line(read, other, contrails, as_areas):
    parts = [LINE, shapely.LineString(other)]
    areas = shapely.MultiPolygon([part.buffer(0.02, cap_style="flat") for part in parts])
    table = read([feature(areas if as_areas else shapely.MultiLineString(parts), detection_id="a")])
    assert sorted(table.detection_id) == (["a"] if contrails == 1 else ["a-1", "a-2"])
    assert table.length_km.max() == pytest.approx(222 if contrails == 1 else 111, abs=2)


@pytest.mark.parametrize(
    "spell", [lambda it: it, shapely.to_wkt, shapely.to_wkb, shapely.to_geojson, lambda it: it.wkb_hex]
)
def test_a_table_may_hold_its_shapes_in_any_spelling(read, spell):
    frame = pd.DataFrame({"timestamp": [START], "satellite_longitude": -75.2, "geometry": [spell(LINE)]})
    pd.testing.assert_frame_equal(read_detections(frame, Settings(), Ledger()), read([feature()]))


def test_a_geodataframe_is_turned_into_degrees():
    geopandas = pytest.importorskip("geopandas")
    frame = geopandas.GeoDataFrame({"time": [START], "satellite": "GOES-16"}, geometry=[LINE], crs=4326)
    table = read_detections(frame.to_crs(3857).rename_geometry("line"), Settings(), Ledger())
    assert table.loc[0, ["lon1", "lat1", "lon2", "lat2"]].tolist() == pytest.approx([-90, 35, -90, 36])


@pytest.mark.parametrize("suffix", ["csv", "parquet", "geojson", "nc", "xlsx"])
def test_exported_detections_keep_what_was_measured(read, tmp_path, suffix):
    east = np.linspace(-1, 1, 30)
    bend = shapely.LineString(np.column_stack([east + 179.5, 0.2 * east**2])).buffer(0.02, cap_style="flat")
    seen = read([feature(LINE.buffer(0.03)), feature(bend, after_s=600, satellite_longitude=140.7)]).assign(
        detection_id=["007", "=1"],
        contrail_id="C1",
        origin=["network", "followed"],
        score=0.8,
        contrast_k=1.5,
        optical_depth=[0.25, np.nan],
        longwave_forcing_w_m2=12.0,
        net_forcing_w_m2=-3.0,
        length_km=[110.0, 230.0],
        area_km2=700.0,
        frame_time=lambda it: it.time - pd.Timedelta("13s"),
    )
    write_table(seen.assign(icao24="aaaaaa", confidence=0.9), tmp_path / f"d.{suffix}", "detections")
    again = read_detections(tmp_path / f"d.{suffix}", Settings(), Ledger())
    shapes = ["centre_line", "outline"]
    pd.testing.assert_frame_equal(again.drop(columns=shapes), seen.drop(columns=shapes), atol=1e-4)
    for name in shapes if suffix not in ("csv", "xlsx") else ():
        assert shapely.hausdorff_distance(again[name].to_numpy(), seen[name].to_numpy()).max() < 0.01


def test_every_sheet_of_detections_is_read_and_one_that_explains_the_columns_is_not(read, tmp_path):
    expected = read([feature(), feature(after_s=600)])
    table = expected[["time", "lon1", "lat1", "lon2", "lat2", "satellite_longitude"]]
    sheets = {"first": table[:1], "second": table[1:], "columns": pd.DataFrame({"column": list(table)})}
    with pd.ExcelWriter(tmp_path / "seen.xlsx", engine="openpyxl") as book:
        for title, sheet in sheets.items():
            sheet.to_excel(book, sheet_name=title, index=False)
    pd.testing.assert_frame_equal(read_detections(tmp_path, Settings(), Ledger()), expected)


def series(minutes, later_s=0, east_deg=0.0, rows=slice(None)):
    lines = pd.DataFrame({"lon1": -90 + east_deg, "lat1": np.arange(35.0, 41), "satellite_longitude": -75.2})[rows]
    lines = lines.assign(lon2=lines.lon1 + 1, lat2=lines.lat1 + 0.3)
    times = pd.Timestamp("2024-03-05 15:00") + pd.to_timedelta(np.array(minutes) * 60 + later_s, unit="s")
    return pd.concat([lines.assign(time=time) for time in times])


@pytest.mark.parametrize("later_s", [0, 20, 70, 170])
def test_a_second_series_counts_once_and_adds_what_only_it_saw(later_s):
    first, second = series([0, 10, 20], rows=slice(5)), series([0, 10, 20], later_s, 0.01 + later_s / 4000)
    found = read_detections([first, second], Settings(), ledger := Ledger())
    assert found.groupby("frame_time").size().tolist() == [6, 6, 6]
    assert (found.lon1 == -90).sum() == 15
    assert "15 detections repeat" in ledger.warnings[0]


def test_a_regular_series_of_one_minute_is_kept_whole():
    assert len(read_detections(series(range(8)), Settings(), Ledger())) == 48
