"""Write tables in the formats that other tools read, so that a file appears whole or not at all."""

import codecs
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import shapely
import shapely.affinity
import xarray as xr
from xarray.conventions import encode_cf_variable
from xlsxwriter.exceptions import FileCreateError

from contrail_core.base.columns import TABLES, TONNES, Field, Kind, Schema
from contrail_core.base.errors import ContrailError, InputError
from contrail_core.base.files import PARTIAL_PREFIX, written_whole
from contrail_core.store.encoding import (
    FLIGHT_PATH,
    FLIGHT_PATH_FIELD,
    geometry_columns,
    plain_dataset,
    row_dimension,
)
from contrail_core.store.provenance import provenance
from contrail_core.store.workbook import Label, write_workbook

# What a spreadsheet would run as a formula. A plain negative number is harmless.
_FORMULA = r"^(?:\s*[=+\-@]|[\t\r\n])"
_NUMBER = r"-\d+(?:\.\d+)?"
PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
TIME_ATTRIBUTES = {"units_metadata": "leap_seconds: none"}
_ROWS_AT_ONCE = 250_000
_NETCDF_CHUNK_ROWS = 4096
KNOWN_FIELDS = {name: field for table in (*TABLES.values(), TABLES["flights"], TONNES) for name, field in table.items()}
KNOWN_FIELDS[FLIGHT_PATH] = FLIGHT_PATH_FIELD
_UNITS_BY_ENDING = {
    **{"_m_s": "m s-1", "_km2": "km2", "_km": "km", "_m": "m", "_s": "s", "_deg": "degree", "_px": "1", "_k": "K"},
    **{"_j_per_km": "J km-1", "_j": "J", "_t": "t", "_share": "1", "_rate": "1"},
}
_STANDARD_NAMES = {"degrees_east": "longitude", "degrees_north": "latitude"}


def check_suffix(path: str | os.PathLike[str], also: Sequence[str] = ()) -> str:
    suffix, known = Path(path).suffix.lower(), [*_WRITERS, *also]
    if suffix not in known:
        raise InputError(path, "does not end in a known format.", f"End the name in one of {', '.join(known)}.")
    return suffix


def write_table(
    table: pd.DataFrame,
    path: str | os.PathLike[str],
    name: str = "",
    about: Mapping[str, str] | None = None,
    fields: Schema | None = None,
) -> None:
    """The suffix chooses the format. `name` is that of the sheet or the rows, and `about` comes from `provenance`.

    `fields` describe the columns. By default the store's are known, and other units are read off the names' endings.
    """
    by_ending = {it: field for it in table.select_dtypes("number") if (field := _field_by_ending(it)).units}
    fields = fields or TABLES.get(name) or by_ending | KNOWN_FIELDS
    write_pieces([table], path, Label(name, about or provenance(name or "Table", []), fields))


def _field_by_ending(column: str) -> Field:
    stem = str(column).removesuffix("_low").removesuffix("_high")
    units = next((units for ending, units in _UNITS_BY_ENDING.items() if stem.endswith(ending)), "")
    return Field(Kind.NUMBER, str(column).replace("_", " "), units)


def write_pieces(pieces: Iterable[pd.DataFrame], path: str | os.PathLike[str], label: Label) -> int:
    """One at a time, so that memory does not grow with the days. Returns the number of rows."""
    writer, rows = _WRITERS[check_suffix(path)], 0

    def filled() -> Iterator[pd.DataFrame]:
        nonlocal rows
        for piece in pieces:
            rows += len(piece)
            for start in range(0, len(piece), _ROWS_AT_ONCE):
                yield piece.iloc[start : start + _ROWS_AT_ONCE].reset_index(drop=True)
        if not rows:
            yield piece

    with exporting(path) as scratch:
        writer(filled(), scratch, label)
    return rows


@contextmanager
def exporting(path: str | os.PathLike[str]) -> Iterator[Path]:
    with _explaining_full_disk(path), written_whole(path) as scratch:
        yield scratch


@contextmanager
def exporting_folder(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a new path, whose folder takes the place of that at `path` if the block succeeds."""
    folder = Path(path)
    with _explaining_full_disk(path):
        folder.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=PARTIAL_PREFIX, dir=folder.parent) as scratch:
            yield Path(scratch, "new")
            if folder.exists():
                folder.rename(Path(scratch, "old"))
            Path(scratch, "new").rename(folder)


@contextmanager
def _explaining_full_disk(path: str | os.PathLike[str]) -> Iterator[None]:
    """NetCDF and XlsxWriter have errors of their own for a full disk."""
    try:
        yield
    except (OSError, RuntimeError, FileCreateError) as error:
        cure = "See whether its disk or the temporary folder is full, and run again. Nothing was changed."
        raise ContrailError(path, f"could not be written ({error}).", cure) from None


def _write_csv(pieces: Iterable[pd.DataFrame], path: Path, _label: Label) -> None:
    is_ascii = True
    with TemporaryFile(dir=path.parent) as body:
        for number, table in enumerate(pieces):
            plain = table.drop(columns=geometry_columns(table))
            plain = pd.DataFrame({name: _as_cells(values) for name, values in plain.items()}, dtype=object)
            header = not number and _defused(pd.Series(plain.columns, dtype="str")).tolist()
            text = plain.to_csv(index=False, header=header, lineterminator="\r\n")
            is_ascii &= text.isascii()
            body.write(text.encode())
        body.seek(0)
        with path.open("wb") as file:
            file.write(b"" if is_ascii else codecs.BOM_UTF8)  # or Excel takes UTF-8 for a legacy code page
            shutil.copyfileobj(body, file)


def _as_cells(values: pd.Series) -> np.ndarray:
    """Each distinct value is spelt once, which is several times as quick for a day's stretches."""
    codes, distinct = pd.factorize(values.astype("str") if values.dtype == object else values)
    column = _with_iso_times(pd.DataFrame({"value": distinct}))["value"]
    if pd.api.types.is_float_dtype(values):
        texts = [f"{number:.10g}" for number in column.tolist()]
    else:
        texts = _defused(column.astype("str")).tolist()
    return np.array([*texts, ""], object)[codes]


def _defused(text: pd.Series) -> pd.Series:
    return text.mask(text.str.contains(_FORMULA, na=False) & ~text.str.fullmatch(_NUMBER, na=False), "'" + text)


def _write_parquet(pieces: Iterable[pd.DataFrame], path: Path, label: Label) -> None:
    tables = map(_as_arrow, pieces)
    first = next(tables)
    with pq.ParquetWriter(path, labelled_schema(first.schema, label), compression="zstd") as file:
        for table in chain([first], tables):
            file.write_table(table)


def labelled_schema(schema: pa.Schema, label: Label) -> pa.Schema:
    """Each column's meaning and units are its metadata. pandas shows the file's, with the units, as `attrs`."""
    about = {name: text for name, text in label.about.items() if name != "Conventions"}
    described = {name: _cf_attributes(label.fields[name]) for name in schema.names if name in label.fields}
    units = {name: it["units"] for name, it in described.items() if "units" in it}
    metadata = {"units": json.dumps(units), "PANDAS_ATTRS": json.dumps(about | {"units": units})}
    columns = [column.with_metadata(described.get(column.name, {})) for column in schema]
    return pa.schema(columns, (schema.metadata or {}) | {key.encode(): it for key, it in (about | metadata).items()})


def _cf_attributes(field: Field) -> dict[str, str]:
    standard_name = _STANDARD_NAMES.get(field.units)
    return field.attributes | ({"standard_name": standard_name} if standard_name else {})


def _as_arrow(table: pd.DataFrame) -> pa.Table:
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
    return arrow


def for_json(table: pd.DataFrame) -> pd.DataFrame:
    """Without geometries, with times as text, and with null for empty text."""
    return _with_nulls(_with_iso_times(table.drop(columns=geometry_columns(table))))


def _write_geojson(pieces: Iterable[pd.DataFrame], path: Path, label: Label) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.write(f'{{"type":"FeatureCollection","about":{json.dumps(dict(label.about))},"features":[')
        comma = ""
        for table in pieces:
            properties = for_json(table).to_json(orient="records", lines=True).split("\n")[: len(table)]
            shapes = shapely.to_geojson(shapely.orient_polygons(_cut_at_antimeridian(_feature_shapes(table))))
            for shape, row in zip(shapes, properties, strict=True):
                file.write(f'{comma}\n{{"type":"Feature","geometry":{shape or "null"},"properties":{row}}}')
                comma = ","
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


def _write_netcdf(pieces: Iterable[pd.DataFrame], path: Path, label: Label) -> None:
    def as_dataset(table: pd.DataFrame) -> xr.Dataset:
        dataset = plain_dataset(table, label.name).assign_attrs(label.about)
        for column, variable in dataset.data_vars.items():
            field = label.fields.get(str(column))
            variable.attrs = {"long_name": column} | variable.attrs | (_cf_attributes(field) if field else {})
            if variable.dtype.kind == "M":
                variable.attrs |= TIME_ATTRIBUTES | {"standard_name": "time"}
            if variable.dtype.kind == "T":
                dataset[column] = variable.astype(object if len(table) else "U1")
            dataset[column].encoding["chunksizes"] = (_NETCDF_CHUNK_ROWS,)
        return dataset

    append_to_netcdf(map(as_dataset, pieces), path, row_dimension(label.name))


def append_to_netcdf(datasets: Iterable[xr.Dataset], path: Path, dimension: str) -> int:
    """xarray writes the first, with its attributes, but cannot append. Returns the length of the dimension."""
    import netCDF4

    length = 0
    with netCDF4.Dataset(path, "w") as file:
        for dataset in datasets:
            if not length:
                dataset.dump_to_store(xr.backends.NetCDF4DataStore(file), unlimited_dims=[dimension])
                file.set_auto_maskandscale(False)
            for name, variable in dataset.variables.items():
                if length and dimension in variable.dims:
                    file[str(name)][length : length + len(variable)] = encode_cf_variable(variable).to_numpy()
            length += dataset.sizes[dimension]
    return length


def _text_columns(table: pd.DataFrame) -> list[str]:
    return list(table.select_dtypes(["object", "string", "category"]))


def _with_nulls(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**{name: table[name].mask(table[name] == "") for name in _text_columns(table)})


def _with_iso_times(table: pd.DataFrame) -> pd.DataFrame:
    """Whole seconds, so that every row of a column is spelt alike."""
    times = table.select_dtypes("datetime")
    return table.assign(**{name: times[name].dt.round("s").dt.strftime("%Y-%m-%dT%H:%M:%SZ") for name in times})


_WRITERS: dict[str, Callable[[Iterable[pd.DataFrame], Path, Label], None]] = {
    ".csv": _write_csv,
    ".parquet": _write_parquet,
    ".geojson": _write_geojson,
    ".nc": _write_netcdf,
    ".xlsx": write_workbook,
}
