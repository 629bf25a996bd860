"""Tables and grids as CF datasets, and back.

A month of a continent has some 60 million stretches. To keep them small and quick to read, their text is stored as
codes into a list of its distinct values, and their measured numbers as whole multiples of a step.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from contrail_core.base.columns import (
    DETECTIONS,
    NEATS,
    STRETCHES,
    TABLES,
    TONNES,
    Field,
    Kind,
    conform,
    conform_keeping_own,
)
from contrail_core.base.geometry.grid import Grid

CONVENTIONS = {"Conventions": "CF-1.11"}
# Left to xarray, the unit would follow the first values and corrupt finer ones.
TIME_ENCODING = {"units": "microseconds since 1970-01-01", "dtype": "int64", "_FillValue": np.iinfo("int64").min}
# What `attribute` was given: the detector's own lines, the doubtful ones too. A result is attributed again from these.
LINES = "lines"
SCHEMAS = TABLES | {LINES: DETECTIONS}
_WKT_DECIMALS = 5  # about a metre
_PLAIN_NAME = re.compile(r"[A-Za-z]\w{0,99}", re.ASCII)  # a user's header may hold what Zarr and NetCDF refuse
_FIELDS = {name: field for schema in reversed(TABLES.values()) for name, field in schema.items()}
FLIGHT_PATH = "flight_path"  # is not stored, but added to an export
FLIGHT_PATH_FIELD = _FIELDS[FLIGHT_PATH] = Field(Kind.GEOMETRY, "where the aircraft flew in view")

_DECIMALS = {"longitude": 4, "latitude": 4, "flight_level": 0, "length_km": 2}  # 10 m, and 100 ft
_NS_A_MINUTE = 60 * 10**9
_TEXTS = [name for name, field in STRETCHES.items() if field.kind is Kind.TEXT]


def table_to_dataset(table: pd.DataFrame, name: str = "") -> xr.Dataset:
    """A table as the store keeps it."""
    if name == "stretches":
        return pack(table).assign_attrs(CONVENTIONS)
    if name != "waypoints":
        return plain_dataset(table, name)
    # A flight's names would be written again for each of its hundreds of waypoints.
    coded = {column: encode_text(column, table[column]) for column in table.select_dtypes(["str", "category"])}
    dataset = plain_dataset(table.assign(**{column: codes for column, (codes, _) in coded.items()}), name)
    return dataset.assign({f"{column}_values": listed for column, (_, listed) in coded.items()})


def plain_dataset(table: pd.DataFrame, name: str = "") -> xr.Dataset:
    """One variable a column, along a dimension named after a row. Geometries become well-known text."""
    dimension = row_dimension(name)
    whole = table.select_dtypes("integer")
    table = table.assign(**with_long_numbers_as_text(whole.loc[:, whole.isna().any()]))
    fields, geometries = SCHEMAS.get(name, _FIELDS) | TONNES | NEATS, geometry_columns(table)
    variables = {}
    for number, column in enumerate(table):
        values, attributes, encoding, variable = table[column], {}, {}, column
        if field := fields.get(column):
            attributes = field.attributes
        elif column == dimension or not _PLAIN_NAME.fullmatch(column):
            variable, attributes = f"column_{number}", {"long_name": column, "column": column}
        if column in geometries:
            texts = shapely.to_wkt(values.to_numpy(), rounding_precision=_WKT_DECIMALS)
            array = np.where(pd.isna(texts), "", texts).astype(np.dtypes.StringDType())
        elif pd.api.types.is_datetime64_any_dtype(values):
            array, encoding = values.dt.round("us").to_numpy("datetime64[ns]"), dict(TIME_ENCODING)
        elif pd.api.types.is_numeric_dtype(values):
            may_lack = values.hasnans or values.dtype == "boolean"
            array = values.to_numpy(float, na_value=np.nan) if may_lack else values.to_numpy()
        else:
            array = values.astype("str").fillna("").to_numpy(object).astype(np.dtypes.StringDType())
        variables[variable] = xr.Variable(dimension, array, attributes, encoding)
    return xr.Dataset(variables, attrs=CONVENTIONS)


def row_dimension(name: str) -> str:
    return "stretch" if name == "stretches" else name.removesuffix("s") or "row"


def dataset_to_table(dataset: xr.Dataset, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """The whole table, or only the named columns. Those that the dataset lacks hold their missing value."""
    schema = {column: field for column, field in SCHEMAS[name].items() if not columns or column in columns}
    if name == "stretches":
        # A flag that was not stored is unknown, not false.
        table = unpack(dataset, list(schema))
        unknown = {name: pd.NA for name, field in schema.items() if field.kind is Kind.FLAG and name not in dataset}
        return conform(table.assign(**unknown), schema)[list(columns or schema)]
    coded = [column for column in SCHEMAS[name] if f"{column}_code" in dataset.dims]
    found: dict[str, Any] = {column: decode_text(column, dataset) for column in coded if column in schema}
    dataset = dataset.drop_dims([f"{column}_code" for column in coded])
    for variable, stored in dataset.data_vars.items():
        column = stored.attrs.get("column", variable)
        if column in coded or (columns and column not in columns):
            continue
        values = stored.to_numpy()
        if values.dtype.kind in "TU":
            values = values.astype(object)
        if column in schema and schema[column].kind is Kind.GEOMETRY:
            values = shapely.from_wkt(np.where(values == "", np.array(None), values))
        found[column] = values
    table = conform_keeping_own(pd.DataFrame(found, pd.RangeIndex(max(dataset.sizes.values(), default=0))), schema)
    return table.reindex(columns=list(columns)) if columns else table


def as_stored(table: pd.DataFrame) -> pd.DataFrame:
    """With its geometries as a store gives them back, so that a stage makes the same of both."""
    shapes = {name: table[name].to_numpy(object) for name in geometry_columns(table)}
    return table.assign(
        **{name: shapely.transform(it, lambda points: points.round(_WKT_DECIMALS)) for name, it in shapes.items()},
        **({"time": table["time"].dt.round("us")} if "time" in table else {}),
    )


def with_long_numbers_as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Excel keeps 15 digits, and so does a column of floats, which whole numbers become beside a missing one."""
    whole = table.select_dtypes("integer")
    return table.assign(**{name: whole[name].astype("str") for name in whole if (whole[name].abs() >= 10**15).any()})


def geometry_columns(table: pd.DataFrame) -> list[str]:
    declared = [name for name in table if name in _FIELDS and _FIELDS[name].kind is Kind.GEOMETRY]
    return [name for name in declared if shapely.is_valid_input(table[name].to_numpy(object)).all()]


def grid_to_dataset(grid: Grid) -> xr.Dataset:
    return xr.Dataset(
        coords={
            "x": ("x", grid.x_m, {"standard_name": "projection_x_coordinate", "units": "m"}),
            "y": ("y", grid.y_m, {"standard_name": "projection_y_coordinate", "units": "m"}),
        },
        data_vars={"crs": ((), np.int32(0), grid.crs.to_cf())},
        attrs=CONVENTIONS,
    )


def rounded(stretches: pd.DataFrame) -> pd.DataFrame:
    """The stretches as they come back from a store."""
    return stretches.round(_DECIMALS)


def pack(stretches: pd.DataFrame) -> xr.Dataset:
    """A text column `name` holds positions in the variable `name_values`. The steps are CF's `scale_factor`."""
    dataset = xr.Dataset(attrs={"earliest": f"{stretches['time'].min()}"})
    for name, field in STRETCHES.items():
        attributes: dict[str, Any] = field.attributes
        if field.kind is Kind.FLAG and stretches[name].hasnans:
            continue  # it reads as unknown
        if name in _TEXTS:
            values, dataset[f"{name}_values"] = encode_text(name, stretches[name])
        elif name in _DECIMALS:
            values = np.rint(stretches[name].to_numpy() * 10 ** _DECIMALS[name]).astype("i4")
            attributes["scale_factor"] = 10.0 ** -_DECIMALS[name]
        elif name == "time":
            # Not in CF's units of time, whose decoding takes longer than reading all the other columns.
            values = stretches[name].to_numpy("datetime64[m]").view("i8").astype("i4")
            attributes |= {"units": "min", "comment": "counted from 1970-01-01T00:00Z"}
        else:
            values = stretches[name].to_numpy("i2" if field.kind is Kind.COUNT else None)
        dataset[name] = "stretch", values, attributes
    return dataset


def unpack(dataset: xr.Dataset, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Reads only the columns that are asked for. Text comes back categorical."""
    table = {}
    for name in columns or STRETCHES:
        if name in _TEXTS:
            table[name] = decode_text(name, dataset)
            continue
        missing = STRETCHES[name].kind.missing
        values = dataset[name].to_numpy() if name in dataset else np.full(dataset.sizes["stretch"], missing)
        if name == "time":
            table[name] = pd.Series((values.astype("i8") * _NS_A_MINUTE).view("datetime64[ns]"), copy=False)
        else:
            table[name] = pd.Series(values.round(_DECIMALS[name]) if name in _DECIMALS else values, copy=False)
    return pd.DataFrame(table, copy=False)


def encode_text(name: str, texts: pd.Series) -> tuple[np.ndarray, xr.Variable]:
    """The codes, and the variable `name_values` in which they are positions."""
    codes, distinct = pd.factorize(texts, sort=True)
    listed = xr.Variable(f"{name}_code", distinct.to_numpy(object).astype(np.dtypes.StringDType()))
    return codes.astype(np.min_scalar_type(-len(distinct) - 1)), listed


def decode_text(name: str, dataset: xr.Dataset) -> pd.Series:
    distinct = pd.Index(dataset[f"{name}_values"].to_numpy().astype(object), dtype="str")
    return pd.Series(pd.Categorical.from_codes(dataset[name].to_numpy(), distinct, validate=False))
