"""What a flow returns of its result, and the line that is logged for it."""

from typing import Any

from contrail_core.base.geometry.extent import iso
from contrail_core.store.counts import count_tables, describe_counts
from contrail_core.store.result import Result


def summarise(partition: Result) -> dict[str, Any]:
    window = {"start": iso(partition.window.start), "end": iso(partition.window.end)}
    return window | count_tables(partition) | {"gaps": len(partition.record.ledger.gaps)}


def describe(summary: dict[str, Any]) -> str:
    text = f"{summary['start']} to {summary['end']}: {describe_counts(summary)} Gaps in the inputs: {summary['gaps']}."
    if summary.get("state", "good") != "good":
        text += f"\nThe day is {summary['state']}. {summary['reason']}"
    return text
