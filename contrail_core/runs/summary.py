"""A partition in a few numbers and lines."""

from typing import Any

from contrail_core.geometry.extent import iso
from contrail_core.store.reading import Partition


def summarise(partition: Partition) -> dict[str, Any]:
    """A contrail counts in the window of its first sighting, so that days add up."""
    contrails = partition.table("contrails", ["first_seen", "flight_id"])
    flights = contrails.flight_id[contrails.first_seen >= partition.window.start]
    return {
        "start": iso(partition.window.start),
        "end": iso(partition.window.end),
        "frames": len(partition.table("frames", ["frame_time"])),
        "detections": len(partition.table("detections", ["detection_id"])),
        "contrails": len(flights),
        "contrails_named": int((flights != "").sum()),
        "flights_named": flights[flights != ""].nunique(),
        "gaps": len(partition.record.ledger.gaps),
    }


def describe(summary: dict[str, Any]) -> str:
    return (
        "{start} to {end}: {detections:,} sightings in {frames:,} frames make {contrails:,} contrails; "
        "{contrails_named:,} of them are matched with {flights_named:,} flights. Gaps in the inputs: {gaps}."
    ).format(**summary)
