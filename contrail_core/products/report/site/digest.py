"""What the index needs of a day, so that it is written without reading the store's tables again."""

import hashlib
import json
from importlib.metadata import version
from typing import Any

import pandas as pd
from pydantic import BaseModel, ValidationError

from contrail_core.base.settings import Settings
from contrail_core.products.report.page import PackedDay
from contrail_core.products.report.period import Period
from contrail_core.products.report.rendering import GENERATOR
from contrail_core.products.report.shares import records, sums_by
from contrail_core.products.report.site.folder import Folder

RANKED_FLIGHTS = 50
_FLIGHT_FACTS = ["callsign", "icao24", "aircraft_type", "flight_level", "contrail_km", "energy_forcing_j", "confidence"]

Rows = list[dict[str, Any]]


class Digest(BaseModel, frozen=True):
    day: str
    fingerprint: str
    is_whole: bool  # whether the runs cover all 24 hours
    simulated: bool
    is_attributed: bool
    counts: dict[str, int]
    share: dict[str, Any] | None
    by_airline: Rows
    by_aircraft_type: Rows
    by_level_and_hour: Rows
    leading_flights: Rows


def digest_name(day: str) -> str:
    return f"days/{day}.json"


def page_name(day: str) -> str:
    return f"days/{day}.html"


def fingerprint_of(period: Period, settings: Settings) -> str:
    """A partition never changes, so its name stands for its content."""
    made_of = [[partition.name for partition in period.partitions], settings.report.max_size_mb, version(GENERATOR)]
    return hashlib.sha256(json.dumps(made_of).encode()).hexdigest()[:16]


def digest_of(period: Period, packed: PackedDay, flights: pd.DataFrame, settings: Settings) -> Digest:
    """`flights` is what `describe_flights` gives."""
    return Digest(
        day=period.day,
        fingerprint=fingerprint_of(period, settings),
        is_whole=period.is_whole_day,
        simulated=packed.simulated,
        is_attributed=packed.is_attributed,
        counts=period.counts,
        share=packed.share,
        by_airline=sums_by(period, ["airline"]),
        by_aircraft_type=sums_by(period, ["aircraft_type"]),
        by_level_and_hour=packed.by_level_and_hour,
        leading_flights=records(leading(flights[flights.contrails > 0])[_FLIGHT_FACTS]),
    )


def leading(flights: pd.DataFrame) -> pd.DataFrame:
    """The flights with the longest contrails, and those that warmed most."""
    ranks = flights[["contrail_km", "energy_forcing_j"]].astype(float).rank(method="first", ascending=False)
    return flights[(ranks <= RANKED_FLIGHTS).any(axis=1)]


def read_digests(folder: Folder) -> dict[str, Digest]:
    """By day. A day whose digest is damaged, or whose page is gone, is left out and so written again."""
    present = {f"days/{name}" for name in folder.names("days")}
    names = [name for name in sorted(present) if name.endswith(".json") and f"{name[:-5]}.html" in present]
    digests = {}
    for content in folder.read(names).values():
        try:
            digest = Digest.model_validate_json(content)
        except ValidationError:
            continue
        digests[digest.day] = digest
    return digests
