"""The shape and the properties of each feature in one file or table."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import orjson
import pandas as pd
import shapely

from contrail_core.base.columns import DETECTIONS, ENDS, Kind
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.satellites import longitude_of_satellite
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.read.archives import Member
from contrail_core.read.paths import WrongKindError, says_simulated
from contrail_core.read.tables import KILOMETRES, Column, Form, read_batches
from contrail_core.read.tables.headers import missing_columns
from contrail_core.read.tables.reading import Source, check_row_count, convert_records, is_text, open_text
from contrail_core.read.tables.records import Record, looks_like_json, read_documents

OF_IMAGE = [name for name in DETECTIONS if name in ("contrast_k", "optical_depth") or "_forcing_" in name]
"""What was measured in the imagery, and cannot be worked out again from a shape."""
OF_SHAPE = ["length_km", "heading_deg", "area_km2"]

_SPELLINGS = {"lon": ("lon", "lng", "longitude"), "lat": ("lat", "latitude")}
_ENDS = [
    Column(
        f"{axis}{number}",
        aliases=tuple(name for it in spellings for name in (f"{it}{number}", f"{end}_{it}", f"{it}_{end}")),
        required=False,
        largest=360,
    )
    for number, end in ((1, "start"), (2, "end"))
    for axis, spellings in _SPELLINGS.items()
]
_SHAPE_HEADERS = ("geometry", "wkt", "geom", "the_geom", "wkb_geometry", "geography", "geo")
_FORM = Form(
    (
        Column("time", Kind.TIME, ("timestamp", "datetime", "scan_time", "detection_time")),
        Column("satellite_longitude", aliases=("satellite_lon", "sat_lon"), required=False, largest=360),
        Column("satellite", Kind.TEXT, ("satellite_origin", "satellite_name", "platform", "platform_name"), False),
        Column("frame_time", Kind.TIME, required=False),
        Column("width_km", required=False, units=KILOMETRES, largest=500),
        Column("score", required=False, largest=100),
        Column("outline", Kind.GEOMETRY, _SHAPE_HEADERS, required=False),
        Column("centre_line", Kind.GEOMETRY, ("center_line", "linestring"), required=False),
        *(Column(name, Kind.TEXT, required=False) for name in ("detection_id", "contrail_id", "origin")),
        *_ENDS,
        *(Column(name, required=False) for name in OF_IMAGE + OF_SHAPE),
    )
)
_POLAR_ORBITER = re.compile(r"(?i)noaa|suomi|s-?npp|npp|jpss|terra|aqua|landsat|sentinel|metop|modis|viirs|avhrr")
_SHAPE_TYPES = ("LineString", "MultiLineString", "Polygon", "MultiPolygon", "GeometryCollection")


def read_features(source: Source, settings: Settings, ledger: Ledger) -> Iterator[pd.DataFrame]:
    """The usable features, each with its `shape`.

    `omits_satellite` is set where a feature does not say what saw it, and `names_satellite` where its file does so for
    any.
    """
    for table in _read_tables(source, settings, ledger):
        yield _with_satellite(_keep_usable(source.name, _with_shape(table), ledger), ledger)


def _read_tables(source: Source, settings: Settings, ledger: Ledger) -> Iterator[pd.DataFrame]:
    if isinstance(source, Member) and is_text(source):
        with open_text(source, settings.tables, ledger) as text:
            documents = list(read_documents(source.name, text, ledger)) if looks_like_json(text) else []
        if documents and _is_geojson(documents[0]):
            yield _read_geojson(source.name, documents, settings, ledger)
            return
    for table in read_batches(source, _FORM, settings.tables, ledger, settings.limits):
        headers = set(table.attrs["headers"])
        if not (headers & {"outline", "centre_line"} or headers >= set(ENDS)):
            raise _no_shape(source.name, table)
        yield table.assign(omits_satellite=table["satellite_longitude"].isna())


def _no_shape(source: str, table: pd.DataFrame) -> WrongKindError:
    found = table.attrs["headers"]
    missing = [name for name in ENDS if name not in found]
    has_ends = missing != ENDS
    error = missing_columns(source, missing if has_ends else ["outline"], table.attrs["all_headers"], found.values())
    other_way = f" If it has the ends of lines instead, name {', '.join(ENDS)} in that way."
    return error if has_ends else WrongKindError(source, error.cause, error.cure + other_way)


def _is_geojson(document: Any) -> bool:
    first = document[0] if isinstance(document, list) and document else document
    is_feature = isinstance(first, dict) and isinstance(first.get("geometry", ""), dict | None)
    return is_feature or document == [] or (isinstance(document, dict) and "features" in document)


def _read_geojson(source: str, documents: Iterable[Any], settings: Settings, ledger: Ledger) -> pd.DataFrame:
    geometries, properties, simulated = [], [], False
    for document in documents:
        found = document.get("features", [document]) if isinstance(document, dict) else document
        if not isinstance(found, list) or not all(isinstance(item, dict) and "geometry" in item for item in found):
            raise WrongKindError(source, "is not GeoJSON.", "Give a FeatureCollection of lines or polygons.")
        shared = _of_collection(document) if isinstance(document, dict) and "features" in document else {}
        simulated |= isinstance(document, dict) and says_simulated(document)
        geometries += [feature["geometry"] for feature in found]
        properties += [shared | _properties(feature) for feature in found]
        check_row_count(source, len(properties), settings.limits)
    table = convert_records(source, properties, _FORM, settings.tables, ledger)
    table.attrs["simulated"] = simulated
    # A null stands for a polar orbiter, but an absent key says nothing.
    key = table.attrs["headers"].get("satellite_longitude")
    omits = np.array([key not in own for own in properties], bool) & table["satellite_longitude"].isna()
    return table.assign(outline=_parse_shapes(source, geometries), omits_satellite=omits)


def _properties(feature: Record) -> Record:
    return own if isinstance(own := feature.get("properties"), dict) else {}


def _of_collection(collection: Record) -> Record:
    """A collection for one scan may state the time and the satellite once. A `timestamp` tells when it was served."""
    stated = collection | _properties(collection)
    return {key: value for key, value in stated.items() if key == "time" or key.startswith(("satellite", "platform"))}


def _parse_shapes(source: str, geometries: list[Any]) -> np.ndarray:
    """None for a geometry that is neither a line nor a polygon."""
    wanted = np.array([isinstance(item, dict) and item.get("type") in _SHAPE_TYPES for item in geometries], bool)
    texts = [orjson.dumps(item) if is_shape else None for item, is_shape in zip(geometries, wanted, strict=True)]
    shapes = shapely.from_geojson(np.array(texts, object), on_invalid="ignore")
    if (broken := wanted & shapely.is_missing(shapes)).sum() > max(1, 0.05 * len(shapes)):
        cure = "Coordinates must be numbers, a line needs two points, and a ring must end where it starts."
        raise InputError(source, f"the geometry of feature {broken.argmax() + 1} is malformed.", cure)
    return shapes


def _with_shape(table: pd.DataFrame) -> pd.DataFrame:
    """The outline, else the centre line, else the straight line between the ends."""
    ends = table[ENDS].to_numpy(float).reshape(-1, 2, 2)
    shapes = shapely.linestrings(np.nan_to_num(ends))
    shapes[~np.isfinite(ends).all((1, 2))] = None
    for name in ("centre_line", "outline"):
        given = table[name].to_numpy(object)
        shapes = np.where(shapely.is_missing(given), shapes, given)
    return table.assign(shape=shapes)


def _keep_usable(source: str, table: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    shapes = table["shape"].to_numpy(object)
    points = np.abs(shapely.get_coordinates(shapes))
    if (off_earth := ~(points <= [360, 90]).all(1)).any():
        cause = f"has coordinates that are not on the Earth, such as {shapely.get_coordinates(shapes)[off_earth][0]}."
        raise InputError(source, cause, "Give longitude, then latitude, in degrees (WGS 84).")
    usable = np.ones(len(table), bool)
    for lack, passes in {"line or polygon": shapely.length(shapes) > 0, "time": table["time"].notna()}.items():
        failing = usable & ~np.asarray(passes)
        usable &= ~failing
        if failing.any() and not usable.any():
            refusal = InputError if lack == "time" else WrongKindError
            raise refusal(source, f"has no feature with a {lack}.", "Give lines or polygons, each with its `time`.")
        if failing.any():
            ledger.warn(f"{source}: {failing.sum()} features have no {lack}, and are left out.")
            ledger.drop(f"detections: no {lack}", failing.sum())
    return table[usable]


def _with_satellite(table: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """A satellite's name serves where its longitude is not given."""
    longitude, omits = table["satellite_longitude"].copy(), table["omits_satellite"].copy()
    for name in table["satellite"][longitude.isna()].unique():
        named = longitude.isna() & (table["satellite"] == name)
        if (known := longitude_of_satellite(name)) is not None:
            ledger.note(f"Detections of {name} are taken as seen from longitude {known:g}.")
            longitude[named], omits[named] = known, False
        elif _POLAR_ORBITER.match(name):
            omits[named] = False
    names_satellite = ~omits | ("satellite_longitude" in table.attrs["headers"])
    return table.assign(satellite_longitude=longitude, omits_satellite=omits, names_satellite=names_satellite)
