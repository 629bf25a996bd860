"""Read contrails that were detected elsewhere: GeoJSON lines or polygons, or a table of their ends."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import orjson
import pandas as pd
import shapely

from contrail_core.columns import DETECTIONS, Kind, conform, empty
from contrail_core.errors import InputError
from contrail_core.geometry.extent import Box, iso
from contrail_core.geometry.geodesy import wrap_longitude
from contrail_core.geometry.parallax import cos_view_zenith
from contrail_core.ledger import Ledger
from contrail_core.settings import Settings
from contrail_core.sources.archives import Member
from contrail_core.sources.members import read_members
from contrail_core.sources.paths import WrongKindError, name_files
from contrail_core.sources.shapes import make_continuous, measure_shapes
from contrail_core.sources.tables import KILOMETRES, Column, read_batches
from contrail_core.sources.tables.reading import check_row_count, convert_records
from contrail_core.sources.tables.records import Record, looks_like_json, read_documents
from contrail_core.sources.tables.text import open_text

_PROPERTIES = (
    Column("time", Kind.TIME, ("timestamp", "datetime")),
    Column("satellite_longitude", aliases=("satellite_lon", "sat_lon"), required=False, largest=360),
    Column("frame_time", Kind.TIME, required=False),
    Column("detection_id", Kind.TEXT, required=False),
    Column("width_km", required=False, units=KILOMETRES, largest=500),
    Column("score", required=False, largest=100),
)
_ENDS = tuple(Column(name, largest=360) for name in ("lon1", "lat1", "lon2", "lat2"))
_SHAPE_TYPES = ("LineString", "MultiLineString", "Polygon", "MultiPolygon")
# GOES scans in swaths of some 6 degrees, 30 s apart, and rests 143 s between scans of CONUS.
_PAUSE_BETWEEN_SCANS_S = 135
_REVISIT_S, _REVISIT_DEG = 45, 1.5


def read_detections(
    paths: Sequence[str], settings: Settings, ledger: Ledger, assumed_satellite_longitude: float | None = None
) -> pd.DataFrame:
    """DETECTIONS, in time order. Times of one scan share a `frame_time`."""
    given = _read_given(paths, settings, ledger)
    assumed = ~given["names_satellite"] | given["omits_satellite"]
    if assumed_satellite_longitude is not None and assumed.any():
        ledger.note(f"Detections without satellite_longitude are taken as seen from {assumed_satellite_longitude:g}.")
        longitude = given["satellite_longitude"].mask(assumed, assumed_satellite_longitude)
        given = given.assign(satellite_longitude=longitude, names_satellite=True, omits_satellite=assumed)
    detections = _complete(name_files(paths), given, ledger) if len(given) else empty(DETECTIONS)
    if given.attrs.get("simulated"):
        detections.attrs["simulated"] = True
    return detections


def describe_detections(path: str, settings: Settings, ledger: Ledger) -> dict[str, Any]:
    """What a file holds, and under `problem` why a run could not use it."""
    given = _read_given([path], settings, ledger)
    description: dict[str, Any] = {"start": None, "end": None, "bbox": None, "detections": len(given)}
    description["simulated"] = given.attrs["simulated"]
    if not len(given):
        return description
    box = Box.around(*shapely.get_coordinates(given["shape"]).T)
    description |= {"start": iso(given["time"].min()), "end": iso(given["time"].max()), "bbox": list(box.bounds)}
    try:
        return description | {"frames": _complete(path, given, ledger)["frame_time"].nunique()}
    except InputError as error:
        return description | {"problem": f"{error.cause} {error.cure}"}


def _read_given(paths: Sequence[str], settings: Settings, ledger: Ledger) -> pd.DataFrame:
    """The properties and the `shape` of each usable feature."""
    tables: list[pd.DataFrame] = []

    def read(member: Member) -> None:
        for table in _read_member(member, settings, ledger):
            tables.append(_keep_usable(member.name, table, ledger))

    read_members(paths, read, settings.limits, ledger)
    given = pd.concat(tables, ignore_index=True)
    given.attrs = {"simulated": any(table.attrs.get("simulated") for table in tables)}
    return given


def _read_member(member: Member, settings: Settings, ledger: Ledger) -> Iterator[pd.DataFrame]:
    if not member.head().startswith((b"PAR1", b"ARROW1")):
        with open_text(member, settings.tables, ledger) as text:
            if looks_like_json(text):
                yield _read_features(member.name, read_documents(member.name, text, ledger), settings, ledger)
                return
    for table in read_batches(member, _PROPERTIES + _ENDS, settings.tables, ledger, settings.limits):
        ends = table[[column.name for column in _ENDS]].to_numpy().reshape(-1, 2, 2)
        lines = np.where(np.isfinite(ends).all((1, 2)), shapely.linestrings(np.nan_to_num(ends)), None)
        yield table.assign(shape=lines, omits_satellite=False)


def _read_features(source: str, documents: Iterable[Any], settings: Settings, ledger: Ledger) -> pd.DataFrame:
    features: list[Record] = []
    simulated = False
    for document in documents:
        found = document.get("features", [document]) if isinstance(document, dict) else document
        if not isinstance(found, list) or not all(isinstance(item, dict) and "geometry" in item for item in found):
            raise WrongKindError(source, "is not GeoJSON.", "Give a FeatureCollection of lines or polygons.")
        simulated |= isinstance(document, dict) and str(document.get("simulated")).lower() == "true"
        features += found
        check_row_count(source, len(features), settings.limits)
    properties = [own if isinstance(own := feature.get("properties"), dict) else {} for feature in features]
    table = convert_records(source, properties, _PROPERTIES, settings.tables, ledger)
    table.attrs["simulated"] = simulated
    # A null stands for a polar orbiter, but an absent key says nothing.
    key = table.attrs["headers"].get("satellite_longitude")
    omits = np.array([key not in own for own in properties], bool) & table["satellite_longitude"].isna()
    shapes = _parse_shapes(source, [feature["geometry"] for feature in features])
    return table.assign(shape=shapes, omits_satellite=omits)


def _parse_shapes(source: str, geometries: list[Any]) -> np.ndarray:
    """None for a geometry that is neither a line nor a polygon."""
    wanted = np.array([isinstance(item, dict) and item.get("type") in _SHAPE_TYPES for item in geometries], bool)
    texts = np.array([orjson.dumps(item) for item in geometries], object)
    shapes = np.full(len(geometries), None)
    shapes[wanted] = shapely.from_geojson(texts[wanted], on_invalid="ignore")
    if (broken := wanted & shapely.is_missing(shapes)).sum() > max(1, 0.05 * len(shapes)):
        cure = "Coordinates must be numbers, a line needs two points, and a ring must end where it starts."
        raise InputError(source, f"the geometry of feature {broken.argmax() + 1} is malformed.", cure)
    return shapes


def _keep_usable(source: str, table: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    shapes = table["shape"].to_numpy(object)
    points = np.abs(shapely.get_coordinates(shapes))
    if (off_earth := (points > [360, 90]).any(1)).any():
        cause = f"has coordinates that are not on the Earth, such as {shapely.get_coordinates(shapes)[off_earth][0]}."
        raise InputError(source, cause, "Give longitude, then latitude, in degrees (WGS 84).")
    usable = np.ones(len(table), bool)
    for lack, passes in {"line or polygon": shapely.length(shapes) > 0, "time": table["time"].notna()}.items():
        failing = usable & ~np.asarray(passes)
        usable &= ~failing
        if failing.any() and not usable.any():
            raise InputError(source, f"has no feature with a {lack}.", "Give lines or polygons, each with its `time`.")
        if failing.any():
            ledger.warn(f"{source}: {failing.sum()} features have no {lack}, and are left out.")
            ledger.drop(f"detections: no {lack}", failing.sum())
    return table[usable].assign(names_satellite="satellite_longitude" in table.attrs["headers"])


def _complete(source: str, given: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    width_km = given["width_km"].where(given["width_km"] > 0).to_numpy()
    table = measure_shapes(make_continuous(given["shape"].to_numpy(object)), width_km)
    table = table.join(given[["time", "frame_time", "detection_id", "score"]]).assign(origin="given")
    table["satellite_longitude"] = _satellite_longitudes(source, given, table, ledger)
    if (unknown := table["width_km"].isna().sum()) > 0:
        ledger.note(f"{unknown} lines have no width_km; their outlines are drawn one 2 km pixel wide.")
    order = ["time", "lon1", "lat1", "lon2", "lat2", "length_km", "satellite_longitude", "detection_id"]
    table = table.sort_values(order).drop_duplicates(order)
    ledger.drop("detections: repeated", len(given) - len(table))
    for _, seen in table[table["frame_time"].isna()].groupby("satellite_longitude", dropna=False):
        table.loc[seen.index, "frame_time"] = _scan_starts(seen["time"].to_numpy(), (seen["lat1"] + seen["lat2"]) / 2)
    table = table.sort_values("frame_time", kind="stable")
    return conform(table.assign(detection_id=_unique_ids(table, ledger)), DETECTIONS)


def _satellite_longitudes(source: str, given: pd.DataFrame, table: pd.DataFrame, ledger: Ledger) -> pd.Series:
    cure = "Give each feature the satellite's longitude, such as -75.2 for GOES-East, or null for a polar orbiter."
    if not given["names_satellite"].all():
        raise InputError(source, "has no property satellite_longitude, which parallax needs.", cure)
    longitude = wrap_longitude(given["satellite_longitude"])
    if (unknown := longitude.isna().sum()) > 0:
        ledger.warn(f"{unknown} detections have no satellite_longitude, and are taken as seen from straight above.")
    hidden = cos_view_zenith(table["lon1"].to_numpy(), table["lat1"].to_numpy(), longitude.to_numpy()) < 0
    hidden &= ~given["omits_satellite"].to_numpy()
    if hidden.any():
        row = hidden.argmax()
        place = f"longitude {table['lon1'][row]:.2f}, latitude {table['lat1'][row]:.2f}"
        cause = f"has a detection at {place}, which a satellite at {longitude[row]:g} cannot see."
        raise InputError(source, cause, "Check the sign of satellite_longitude, and that longitude comes first.")
    return longitude


def _scan_starts(times: np.ndarray, lat: pd.Series) -> np.ndarray:
    """For sorted times. A new scan begins after a pause, or where a latitude comes round again."""
    seconds, lats = (times - times[0]) / np.timedelta64(1, "s"), lat.to_numpy()
    edges = np.flatnonzero(np.diff(seconds, prepend=-np.inf, append=np.inf))
    starts, scan = np.empty_like(times), 0
    for first, end in pairwise(edges):
        earlier = np.sort(lats[scan : np.searchsorted(seconds, seconds[first] - _REVISIT_S, "right")])
        below, above = (np.searchsorted(earlier, lats[first:end] + side * _REVISIT_DEG) for side in (-1, 1))
        if seconds[first] - seconds[first - 1] > _PAUSE_BETWEEN_SCANS_S or (above > below).any():
            scan = int(first)
        starts[first:end] = times[scan]
    return starts


def _unique_ids(table: pd.DataFrame, ledger: Ledger) -> pd.Series:
    given, stamp = table["detection_id"], table["frame_time"].dt.strftime("%Y%m%dT%H%M%S").astype("str")
    made = stamp + "-" + table.groupby(stamp).cumcount().astype("str").str.zfill(4)
    shared = given.duplicated(keep=False) & (given != "")
    if shared.any():
        ledger.warn(f"{shared.sum()} detections share their detection_id; the frame and a number are added to those.")
    return given.mask(shared, given + "-" + made).mask(given == "", made)
