"""Keep the stretches small and quick to read: a month of a continent has some 60 million.

Text is stored as codes into a list of its distinct values, and measured numbers as whole multiples of a step.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.columns import STRETCHES, Kind

_DECIMALS = {"longitude": 4, "latitude": 4, "flight_level": 0, "length_km": 2}  # 10 m, and 100 ft
_NS_A_MINUTE = 60 * 10**9
_TEXTS = [name for name, field in STRETCHES.items() if field.kind is Kind.TEXT]


def rounded(stretches: pd.DataFrame) -> pd.DataFrame:
    """The stretches as they come back from a store."""
    return stretches.round(_DECIMALS)


def pack(stretches: pd.DataFrame) -> xr.Dataset:
    """A text column `name` holds positions in the variable `name_values`. The steps are CF's `scale_factor`."""
    dataset = xr.Dataset(attrs={"earliest": f"{stretches['time'].min()}"})
    for name, field in STRETCHES.items():
        attributes: dict[str, Any] = {"long_name": field.meaning} | ({"units": field.units} if field.units else {})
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
