"""Flight numbers as callsigns: "AA 0123" is AAL123."""

import re
from functools import cache
from importlib.resources import files

import pandas as pd

from contrail_core.products.summary.keys import comparable_names

_FLIGHT_NUMBER = re.compile(r"(?P<airline>[A-Z][A-Z\d]|\d[A-Z])0*(?P<number>\d{1,4}[A-Z]?)")


def callsigns_for(typed: pd.Series) -> pd.Series:
    """The comparable callsigns that each name may stand for, under its index: its airline's first, and itself last."""

    def spellings(name: str) -> list[str]:
        parts = _FLIGHT_NUMBER.fullmatch(name)
        return (
            [*(icao + parts["number"] for icao in _designators().get(parts["airline"], ())), name] if parts else [name]
        )

    return comparable_names(typed, "callsign").astype(object).map(spellings).explode().astype("str")


@cache
def _designators() -> dict[str, list[str]]:
    """By IATA code. A group of airlines shares one, and a code passes on when its airline ceases."""
    with (files(__package__) / "data" / "airlines.csv").open() as file:
        return dict(pd.read_csv(file, keep_default_na=False).groupby("iata")["icao"].agg(list))
