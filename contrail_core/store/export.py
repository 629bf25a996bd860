"""Write tables and masks in the formats that other tools read."""

import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import shapely
import shapely.affinity
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.files import written_whole
from contrail_core.base.frame import PROBABILITY_STEPS, UNSEEN
from contrail_core.base.ledger import Ledger
from contrail_core.store.encoding import CONVENTIONS, FLIGHT_PATH, TIME_ENCODING, geometry_columns, plain_dataset
from contrail_core.store.lines import with_lines
from contrail_core.store.reading import Store
from contrail_core.store.workbook import write_workbook

# What a spreadsheet would run as a formula. A plain negative number is harmless.
_FORMULA = r"^(?:\s*[=+\-@]|[\t\r\n])"
_NUMBER = r"-\d+(?:\.\d+)?"
PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
_WITHOUT_GEOMETRY = (".csv", ".xlsx")
_ONLY_WITH_TRAFFIC = ("stretches", "rivals")


def check_suffix(path: str | os.PathLike[str], also: Sequence[str] = ()) -> str:
    suffix, known = Path(path).suffix.lower(), [*_WRITERS, *also]
    if suffix not in known:
        raise InputError(path, "does not end in a known format.", f"End the name in one of {', '.join(known)}.")
    return suffix


def write_table(table: pd.DataFrame, path: str | os.PathLike[str], name: str = "") -> None:
    """The suffix chooses the format. `name` says which of the store's tables this is, if any."""
    writer = _WRITERS[check_suffix(path)]
    with written_whole(path) as scratch:
        writer(table.reset_index(drop=True), scratch, name)


def export_table(store: Store, name: str, path: str | os.PathLike[str], ledger: Ledger) -> int:
    """Write one of the store's tables, with lines where the format can hold them, and return the number of rows."""
    suffix = check_suffix(path)
    if name in _ONLY_WITH_TRAFFIC:
        bare = [partition.window for partition in store.partitions if not partition.has(name)]
        cause = f"has no {name} for {', '.join(map(str, bare[:3]))}{' and more' * (len(bare) > 3)}."
        cure = "Run the day again, with traffic."
        if bare and len(bare) == len(store.partitions):
            raise InputError(store.url, cause, cure)
        if bare:
            ledger.warn(f"{store.url} {cause} {cure}")
    table = store.table(name)
    write_table(table if suffix in _WITHOUT_GEOMETRY else with_lines(table, name, store), path, name)
    return len(table)


def write_masks(store: Store, path: str | os.PathLike[str]) -> int:
    """Write every frame's probability to NetCDF, a frame at a time, and return the number of frames."""
    if Path(path).suffix.lower() != ".nc":
        raise InputError(path, "cannot hold masks, which are written as NetCDF.", "End the name in .nc.")
    grids = {partition.grid for partition in store.partitions} - {None}
    if not grids:
        raise InputError(store.url, "has no masks, since it was not made from imagery.", "Export detections instead.")
    if len(grids) > 1:
        raise InputError(store.url, "has masks on different grids.", "Export one day at a time, with --date.")
    parts = [
        masks[["probability", "crs", "satellite_longitude"]]
        for partition in store.partitions
        if (masks := partition.masks()) is not None
    ]
    masks = xr.concat(parts, "time", data_vars="minimal", coords="minimal", compat="override", join="override")
    if any(partition.record.simulated for partition in store.partitions):
        masks.attrs["simulated"] = "true"
    packing = {"dtype": "uint8", "scale_factor": np.float32(1 / PROBABILITY_STEPS), "_FillValue": UNSEEN, "zlib": True}
    encoding: dict[str, dict[str, Any]] = {
        "probability": packing | {"complevel": 1, "chunksizes": (1, *masks.probability.shape[1:])},
        "time": TIME_ENCODING | {"_FillValue": None},
        "x": {"_FillValue": None},
        "y": {"_FillValue": None},
    }
    with written_whole(path) as scratch:
        writing = masks.drop_encoding().assign_attrs(CONVENTIONS).to_netcdf(scratch, encoding=encoding, compute=False)
        writing.compute(scheduler="synchronous")
    return masks.sizes["time"]


def _write_csv(table: pd.DataFrame, path: Path, _name: str) -> None:
    plain = _with_iso_times(table.drop(columns=geometry_columns(table)))
    for column in _text_columns(plain):
        plain[column] = _defused(plain[column].astype("str"))
    header = _defused(pd.Series(plain.columns, dtype="str")).tolist()
    text = plain.to_csv(index=False, header=header, float_format="%.10g", lineterminator="\r\n")
    # Excel takes UTF-8 for a legacy code page unless the file is marked.
    path.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _defused(text: pd.Series) -> pd.Series:
    return text.mask(text.str.contains(_FORMULA, na=False) & ~text.str.fullmatch(_NUMBER, na=False), "'" + text)


def _write_parquet(table: pd.DataFrame, path: Path, _name: str) -> None:
    """GeoParquet, where the table has geometries."""
    geometries = geometry_columns(table)
    plain = _with_nulls(table.drop(columns=geometries))
    for column in plain.select_dtypes("datetime"):
        plain[column] = plain[column].dt.tz_localize("UTC")
    arrow = pa.Table.from_pandas(plain, preserve_index=False)
    for column in geometries:
        arrow = arrow.append_column(column, pa.array(shapely.to_wkb(table[column].to_numpy()), pa.binary()))
    if geometries:
        columns = {column: {"encoding": "WKB", "geometry_types": []} for column in geometries}
        geo = {"version": "1.1.0", "primary_column": geometries[0], "columns": columns}
        arrow = arrow.replace_schema_metadata({**arrow.schema.metadata, b"geo": json.dumps(geo)})
    pq.write_table(arrow, path, compression="zstd")


def for_json(table: pd.DataFrame) -> pd.DataFrame:
    """Without geometries, with times as text, and with null for empty text."""
    return _with_nulls(_with_iso_times(table.drop(columns=geometry_columns(table))))


def _write_geojson(table: pd.DataFrame, path: Path, _name: str) -> None:
    properties = for_json(table).to_json(orient="records", lines=True).split("\n")[: len(table)]
    shapes = shapely.to_geojson(shapely.orient_polygons(_cut_at_antimeridian(_feature_shapes(table))))
    with path.open("w", encoding="utf-8") as file:
        file.write('{"type":"FeatureCollection","features":[')
        for number, (shape, row) in enumerate(zip(shapes, properties, strict=True)):
            file.write(f'{"," if number else ""}\n{{"type":"Feature","geometry":{shape or "null"},"properties":{row}}}')
        file.write("\n]}\n")


def _feature_shapes(table: pd.DataFrame) -> np.ndarray:
    """For each row the best shape that it has: an area, a line, a point or none."""
    shapes = np.full(len(table), None, object)
    for column in ("outline", "footprint", "centre_line", FLIGHT_PATH):
        if column in geometry_columns(table):
            shapes = np.where(shapely.is_missing(shapes), table[column].to_numpy(), shapes)
    for lon, lat in (("formation_lon", "formation_lat"), ("lon", "lat"), ("longitude", "latitude")):
        if {lon, lat} <= set(table.select_dtypes("number")):
            placed = shapely.is_missing(shapes) & table[[lon, lat]].notna().all(axis=1).to_numpy()
            shapes[placed] = shapely.points(table.loc[placed, [lon, lat]].to_numpy(float))
    return shapes


def _cut_at_antimeridian(shapes: np.ndarray) -> np.ndarray:
    """RFC 7946 wants longitudes within 180 degrees, and a shape that crosses in two parts."""
    west, _, east, _ = shapely.bounds(shapes).T
    shapes = shapes.copy()
    for index in np.flatnonzero((west < -180) | (east > 180)):
        copies = [shapely.affinity.translate(shapely.make_valid(shapes[index]), turn) for turn in (-360, 0, 360)]
        shapes[index] = shapely.union_all(shapely.intersection(copies, shapely.box(-180, -90, 180, 90)))
    return shapes


def _write_netcdf(table: pd.DataFrame, path: Path, name: str) -> None:
    dataset = plain_dataset(table, name)
    for column, variable in dataset.data_vars.items():
        if variable.dtype.kind == "T":
            dataset[column] = variable.astype(object if len(table) else "U1")
    dataset.to_netcdf(path)


def _text_columns(table: pd.DataFrame) -> list[str]:
    return list(table.select_dtypes(["object", "string", "category"]))


def _with_nulls(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**{name: table[name].mask(table[name] == "") for name in _text_columns(table)})


def _with_iso_times(table: pd.DataFrame) -> pd.DataFrame:
    """Whole seconds, so that every row of a column is spelt alike."""
    times = table.select_dtypes("datetime")
    return table.assign(**{name: times[name].dt.round("s").dt.strftime("%Y-%m-%dT%H:%M:%SZ") for name in times})


_WRITERS: dict[str, Callable[[pd.DataFrame, Path, str], None]] = {
    ".csv": _write_csv,
    ".parquet": _write_parquet,
    ".geojson": _write_geojson,
    ".nc": _write_netcdf,
    ".xlsx": write_workbook,
}
