"""From the features of all files to DETECTIONS: one row for each contrail, measured, and sorted into scans."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import shapely

from contrail_core.base.columns import DETECTIONS, ENDS, conform, empty
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, iso
from contrail_core.base.geometry.geodesy import offset_km, wrap_longitude
from contrail_core.base.geometry.parallax import cos_view_zenith
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.read.archives import read_members
from contrail_core.read.detections.features import OF_IMAGE, OF_SHAPE, read_features
from contrail_core.read.detections.shapes import lines_between, make_continuous, measure_shapes, split_into_contrails
from contrail_core.read.tables.frames import GivenTables, sort_inputs
from contrail_core.read.tables.reading import Source

_ENDS_NEAR_SHAPE_DEG = 0.1  # beyond this, the shape was redrawn after it was exported
# GOES scans in swaths of some 6 degrees, 30 s apart, and rests 143 s between scans of CONUS.
_PAUSE_BETWEEN_SCANS_S = 135
_LONGEST_ECHO_S = 240
_SAME_LINE_KM, _SAME_LINE_DEG, _FASTEST_WIND_KM_S = 2.0, 10.0, 0.08
_REVISIT_S, _REVISIT_DEG = 45, 1.5


def read_detections(
    paths: Any, settings: Settings, ledger: Ledger, assumed_satellite_longitude: float | None = None
) -> pd.DataFrame:
    """Read lines or polygons, in longitude and latitude as the satellite sees them.

    `paths` is a path, a DataFrame, a GeoDataFrame, or a list of these. Where they do not tell the satellite, it is at
    `assumed_satellite_longitude` (degrees east), else at the setting `imagery.satellite_longitude`.

    The result has the columns of DETECTIONS, in time order. Times of one scan share a `frame_time`. Of exported
    detections, all that was measured is kept, and the flights that were named are not.
    """
    inputs = sort_inputs(paths)
    given = _read_given(inputs, settings, ledger)
    detections = empty(DETECTIONS)
    if len(given):
        detections = _complete(inputs.name, given, settings, ledger, assumed_satellite_longitude)
    if given.attrs.get("simulated"):
        detections.attrs["simulated"] = True
    return detections


def describe_detections(path: str, settings: Settings, ledger: Ledger) -> dict[str, Any]:
    """What a file holds, and under `problem` why a run could not use it."""
    given = _read_given(GivenTables([path], []), settings, ledger)
    description: dict[str, Any] = {"start": None, "end": None, "bbox": None, "detections": len(given)}
    description["simulated"] = given.attrs["simulated"]
    if not len(given):
        return description
    box = Box.around(*shapely.get_coordinates(given["shape"]).T)
    description |= {"start": iso(given["time"].min()), "end": iso(given["time"].max()), "bbox": list(box.bounds)}
    try:
        detections = _complete(path, given, settings, ledger)
    except InputError as error:
        return description | {"problem": f"{error.cause} {error.cure}"}
    return description | {"detections": len(detections), "frames": detections["frame_time"].nunique()}


def _read_given(inputs: GivenTables, settings: Settings, ledger: Ledger) -> pd.DataFrame:
    """The properties and the `shape` of each usable feature."""
    tables: list[pd.DataFrame] = []

    def read(source: Source) -> None:
        tables.extend(read_features(source, settings, ledger))

    if inputs.paths:
        read_members(inputs.paths, read, settings.limits, ledger)
    for frame in inputs.frames:
        read(frame)
    given = pd.concat(tables, ignore_index=True)
    given.attrs = {"simulated": any(table.attrs.get("simulated") for table in tables)}
    return given


def _one_row_a_contrail(given: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """A feature may hold all the lines of a scan. One whose ends are given and fit its shape `is_measured`."""
    shapes = make_continuous(given["shape"].to_numpy(object))
    west = shapely.bounds(shapes)[:, 0]
    is_measured = given[ENDS].notna().all(axis=1).to_numpy(copy=True)
    for lon, lat in (("lon1", "lat1"), ("lon2", "lat2")):
        ends = shapely.points(np.nan_to_num(west + wrap_longitude(given[lon] - west)), given[lat].fillna(0))
        is_measured &= shapely.dwithin(shapes, ends, _ENDS_NEAR_SHAPE_DEG)
    given = given.assign(shape=shapes, is_measured=is_measured)
    contrails, owners = split_into_contrails(shapes[~is_measured])
    parts = given[~is_measured].iloc[owners].assign(shape=contrails)
    if (split := parts.index.duplicated(keep=False)).any():
        ledger.note(f"{parts.index[split].nunique()} features hold several contrails, and are read as {split.sum()}.")
        numbered = parts["detection_id"] + "-" + (parts.groupby(level=0).cumcount() + 1).astype("str").to_numpy()
        parts["detection_id"] = np.where(split & (parts["detection_id"] != ""), numbered, parts["detection_id"])
    return pd.concat([given[is_measured], parts], ignore_index=True)


def _measure(given: pd.DataFrame) -> pd.DataFrame:
    """The geometric columns of DETECTIONS. What a feature states of itself holds over what its shape would give."""
    shapes, is_measured = given["shape"].to_numpy(object), given["is_measured"].to_numpy()
    is_area = shapely.get_dimensions(shapes) == 2
    stated_lines = make_continuous(given["centre_line"].to_numpy(object))
    has_line = is_area & is_measured & (shapely.get_type_id(stated_lines) == shapely.GeometryType.LINESTRING)
    lines, to_draw = np.where(has_line, stated_lines, shapes), is_area & is_measured & ~has_line
    of_outlines = measure_shapes(shapes[to_draw], np.full(to_draw.sum(), np.nan)).set_axis(given.index[to_draw])
    lines[to_draw] = lines_between(given.loc[to_draw, ENDS].to_numpy(), of_outlines["centre_line"].to_numpy())
    width_km = given["width_km"].where(given["width_km"] > 0).fillna(of_outlines["width_km"])
    table = measure_shapes(lines, width_km.to_numpy())
    table["outline"] = np.where(is_area, shapes, table["outline"])
    table.update(given.loc[is_measured, OF_SHAPE])
    return table


def _complete(
    source: str, given: pd.DataFrame, settings: Settings, ledger: Ledger, assumed_longitude: float | None = None
) -> pd.DataFrame:
    given = _one_row_a_contrail(given, ledger)
    table = _measure(given).join(given[["time", "frame_time", "detection_id", "score", *OF_IMAGE]])
    was_exported = given["is_measured"] & (given["origin"] != "")
    table["origin"] = given["origin"].where(was_exported, "given")
    table["contrail_id"] = given["contrail_id"].where(was_exported, "")
    table["satellite_longitude"] = _satellite_longitudes(source, given, table, settings, ledger, assumed_longitude)
    if (unknown := table["width_km"].isna().sum()) > 0:
        ledger.note(f"{unknown} lines have no width_km; their outlines are drawn one 2 km pixel wide.")
    order = ["time", "lon1", "lat1", "lon2", "lat2", "length_km", "satellite_longitude", "detection_id"]
    table = table.sort_values(order).drop_duplicates(order)
    ledger.drop("detections: repeated", len(given) - len(table))
    for _, seen in table[table["frame_time"].isna()].groupby("satellite_longitude", dropna=False):
        table.loc[seen.index, "frame_time"] = _scan_starts(seen["time"].to_numpy(), (seen["lat1"] + seen["lat2"]) / 2)
    table = _without_second_series(table, ledger).sort_values("frame_time", kind="stable")
    return conform(table.assign(detection_id=_unique_ids(table, ledger)), DETECTIONS)


def _satellite_longitudes(
    source: str, given: pd.DataFrame, table: pd.DataFrame, settings: Settings, ledger: Ledger, assumed: float | None
) -> pd.Series:
    omits, longitude = given["omits_satellite"], given["satellite_longitude"]
    fallback = settings.imagery.satellite_longitude if assumed is None else assumed
    if fallback is not None and omits.any():
        ledger.note(f"Detections without satellite_longitude are taken as seen from {fallback:g}.")
        longitude = longitude.mask(omits, fallback)
    elif not given["names_satellite"].all():
        name = given["satellite"][~given["names_satellite"]].max()
        raise InputError(
            source,
            "has no property satellite_longitude, which parallax needs"
            + (f", and its satellite {name!r} tells no longitude." if name else "."),
            "Say --satellite goes-east, goes-west, himawari, meteosat or a longitude (the setting "
            "imagery.satellite_longitude), or give each feature a satellite_longitude: null for a polar orbiter.",
        )
    longitude = wrap_longitude(longitude)
    if (unknown := longitude.isna().sum()) > 0:
        ledger.warn(f"{unknown} detections have no satellite_longitude, and are taken as seen from straight above.")
    hidden = cos_view_zenith(table["lon1"].to_numpy(), table["lat1"].to_numpy(), longitude.to_numpy()) < 0
    hidden &= ~omits.to_numpy() | (assumed is None)
    if hidden.any():
        row = hidden.argmax()
        place = f"longitude {table['lon1'][row]:.2f}, latitude {table['lat1'][row]:.2f}"
        cause = f"has a detection at {place}, which a satellite at {longitude[row]:g} cannot see."
        raise InputError(
            source, cause, "Check the satellite and the sign of its longitude, and that longitude comes first."
        )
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


def _without_second_series(table: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """For lines in order of time. Two feeds, or two scan sectors, show the same contrails moments apart.

    A scan that follows another much sooner than scans usually do joins it, without the lines that it repeats.
    """
    joined, repeats = table["frame_time"].copy(), []
    for _, seen in table.groupby("satellite_longitude", dropna=False):
        starts = seen["frame_time"].drop_duplicates().sort_values()
        pauses_s = starts.diff().dt.total_seconds()
        usual_s = pauses_s.quantile(0.75, interpolation="higher") if len(starts) > 2 else np.inf
        is_echo = pauses_s < min(usual_s / 2, _LONGEST_ECHO_S if len(starts) > 2 else _PAUSE_BETWEEN_SCANS_S)
        joined[seen.index] = seen["frame_time"].map(starts.mask(is_echo).ffill().set_axis(starts))
        for _, lines in seen.groupby(joined):
            later, earlier = _lines_on_others(lines)
            in_one_scan = lines["frame_time"].to_numpy()[later] == lines["frame_time"].to_numpy()[earlier]
            # There, a few lines lie that close by chance.
            is_doubled = len(set(later[in_one_scan])) >= max(3, len(lines) / 3)
            repeats += lines.index[np.unique(later[is_doubled | ~in_one_scan])].tolist()
    if repeats:
        ledger.drop("detections: second series", len(repeats))
        ledger.warn(
            f"{len(repeats):,} detections repeat another of the same moment, as a second feed does, and count once."
        )
    return table.assign(frame_time=joined).drop(repeats)


def _lines_on_others(lines: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a line and an earlier one of its direction on which its middle lies, but for the wind's drift."""
    lon1, lat1, lon2, lat2 = lines[ENDS].to_numpy().T
    lon2 = lon1 + wrap_longitude(lon2 - lon1)
    middle_lon, middle_lat = (lon1 + lon2) / 2, (lat1 + lat2) / 2
    chords = shapely.linestrings(np.column_stack([lon1, lat1, lon2, lat2]).reshape(-1, 2, 2))
    later, earlier = shapely.STRtree(chords).query(shapely.points(middle_lon, middle_lat), "dwithin", 0.5)
    later, earlier = later[later > earlier], earlier[later > earlier]
    ends_km = [
        offset_km(lon[earlier], lat[earlier], middle_lon[later], middle_lat[later])
        for lon, lat in ((lon1, lat1), (lon2, lat2))
    ]
    apart_km = shapely.distance(shapely.linestrings(np.transpose(ends_km, (2, 0, 1))), shapely.Point(0, 0))
    time, heading = lines["time"].to_numpy(), lines["heading_deg"].to_numpy()
    drift_km = _FASTEST_WIND_KM_S * ((time[later] - time[earlier]) / np.timedelta64(1, "s"))
    turn_deg = np.abs((heading[later] - heading[earlier] + 90) % 180 - 90)
    is_same = (apart_km <= _SAME_LINE_KM + drift_km) & (turn_deg <= _SAME_LINE_DEG)
    return later[is_same], earlier[is_same]


def _unique_ids(table: pd.DataFrame, ledger: Ledger) -> pd.Series:
    given, stamp = table["detection_id"], table["frame_time"].dt.strftime("%Y%m%dT%H%M%S").astype("str")
    made = stamp + "-" + table.groupby(stamp).cumcount().astype("str").str.zfill(4)
    shared = given.duplicated(keep=False) & (given != "")
    if shared.any():
        ledger.warn(f"{shared.sum()} detections share their detection_id; the frame and a number are added to those.")
    return given.mask(shared, given + "-" + made).mask(given == "", made)
