"""Flights' names as people type them: "AA 0123" and "aal123" are both the callsign AAL123."""

import re
from functools import cache
from importlib.resources import files

import pandas as pd

from contrail_core.read.traffic.formats import tidy_address

_FLIGHT_NUMBER = re.compile(r"(?P<airline>[A-Z][A-Z\d]|\d[A-Z])0*(?P<number>\d{1,5}[A-Z]?)")
_SEPARATORS = "[\\s_./'\u00a0\u202f\u200b\ufeff\u2010-\u2015-]"


def comparable_names(names: pd.Series, column: str) -> pd.Series:
    """Values of `flight_id`, `icao24` or `callsign`, however they were typed, in one spelling."""
    codes, distinct = pd.factorize(names.astype("str").fillna("").str.strip())
    tidy = (distinct.map(tidy_address) if column == "icao24" else distinct).astype("str").str.upper()
    if column == "callsign":
        tidy = tidy.str.replace(_SEPARATORS, "", regex=True).str.replace(r"^([A-Z]{2,3})0+(\d)", r"\1\2", regex=True)
    return pd.Series(tidy.take(codes), names.index, "str")


def callsigns_for(typed: pd.Series) -> pd.Series:
    """The comparable callsigns that each name may stand for, under its index: its airline's first, and itself last."""

    def spellings(name: str) -> list[str]:
        if not (parts := _FLIGHT_NUMBER.fullmatch(name)):
            return [name]
        return [*(icao + parts["number"] for icao in airline_designators().get(parts["airline"], ())), name]

    return comparable_names(typed, "callsign").astype(object).map(spellings).explode().astype("str")


@cache
def airline_designators() -> dict[str, list[str]]:
    """By IATA code. A group of airlines shares one, and a code passes on when its airline ceases."""
    with (files(__package__) / "data" / "airlines.csv").open() as file:
        return dict(pd.read_csv(file, keep_default_na=False).groupby("iata")["icao"].agg(list))
