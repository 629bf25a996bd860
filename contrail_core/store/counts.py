"""A result in a few numbers. The log, the record, the artifacts and the report all count the rows of its tables."""

from collections.abc import Sequence
from typing import Any, Protocol

import pandas as pd

from contrail_core.base.geometry.extent import Window, iso
from contrail_core.store.record import Record

CONFIDENT = 0.9


class HasTables(Protocol):
    @property
    def window(self) -> Window: ...

    def table(self, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame: ...


class HasRecord(HasTables, Protocol):
    @property
    def record(self) -> Record: ...


def count_tables(result: HasTables) -> dict[str, int]:
    """A contrail counts in each window that has a sighting of it. Less `contrails_continued`, windows add up."""
    detections = result.table("detections", ["flight_id", "confidence"])
    contrails = result.table("contrails", ["first_seen", "flight_id"])
    named = contrails.flight_id[contrails.flight_id != ""]
    return {
        "frames": len(result.table("frames", ["frame_time"])),
        "detections": len(detections),
        "detections_named": int((detections.flight_id != "").sum()),
        "detections_confident": int((detections.confidence >= CONFIDENT).sum()),
        "contrails": len(contrails),
        "contrails_continued": int((contrails.first_seen < result.window.start).sum()),
        "contrails_named": len(named),
        "flights": len(result.table("flights", ["flight_id"])),
        "flights_named": named.nunique(),
    }


def describe_counts(counts: dict[str, Any]) -> str:
    text = "{detections:,} sightings in {frames:,} frames"
    if counts["contrails"]:
        text += " make {contrails:,} contrails"
    if counts["contrails_continued"]:
        text += " ({contrails_continued:,} first seen earlier)"
    if counts["contrails"] and counts["flights"]:
        text += "; {contrails_named:,} of them are matched with {flights_named:,} flights"
    return f"{text}.".format(**counts)


def count_result(result: HasRecord) -> dict[str, Any]:
    """What a flow returns of its result."""
    window = {"start": iso(result.window.start), "end": iso(result.window.end)}
    return window | count_tables(result) | {"gaps": len(result.record.ledger.gaps)}


def describe_result(counts: dict[str, Any]) -> str:
    """`counts` are those of `count_result`, and may have the day's `state` and `reason`."""
    text = f"{counts['start']} to {counts['end']}: {describe_counts(counts)} Gaps in the inputs: {counts['gaps']}."
    if counts.get("state", "good") != "good":
        text += f"\nThe day is {counts['state']}. {counts['reason']}"
    return text


def describe_lives(contrails: pd.DataFrame) -> dict[str, Any]:
    """How soon the contrails that have a flight were seen, and how many just once."""
    named = contrails[contrails.flight_id != ""]
    return {
        "contrails_named_seen_once": int((named.lifetime_s == 0).sum()),
        "mean_age_at_first_sight_s": float(named.age_at_first_sight_s.mean()) if len(named) else None,
    }
