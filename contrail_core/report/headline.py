"""A period in a few figures and words."""

import html
import re
from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from contrail_core.report.period import Period
from contrail_core.store.reading import Partition

_LISTED_IN_MARKDOWN = 10


def headline_figures(period: Period) -> dict[str, str]:
    """Only those that the stages which were run can give."""
    contrails = period.contrails
    named = contrails[contrails.flight_id != ""]
    figures = {"Frames": f"{len(period.frame_times):,}", "Sightings": f"{len(period.detections):,}"}
    if period.is_tracked or period.is_attributed:
        figures["Contrails"] = f"{len(contrails):,}"
    if period.is_attributed:
        figures["With a flight"] = f"{len(named):,}"
        in_view = f" of {len(period.flights):,}" if period.flights.flown_in_view_km.notna().any() else ""
        figures["Flights with a contrail"] = f"{named.flight_id.nunique():,}{in_view}"
    followed = named if len(named) else contrails
    for label, seconds in (("age at first sight", named.age_at_first_sight_s), ("persistence", followed.lifetime_s)):
        if seconds.notna().any():
            figures[f"Mean {label}"] = f"{seconds.mean() / 60:.0f} min"
    return figures


def step_counts(period: Period) -> list[tuple[str, int]]:
    """What each step of the attribution had left, summed over the period's runs."""
    counts: Counter[str] = Counter()
    for partition in period.partitions:
        counts.update(partition.record.statistics.get("counts", {}))
    return [(name.replace("_", " "), count) for name, count in counts.items()]


def count_by_day(periods: list[Period]) -> pd.DataFrame:
    """Reads only three columns, so that a store of years stays quick."""
    rows = []
    held: tuple[list[Partition], pd.DataFrame, pd.DataFrame] | None = None
    for period in periods:
        if held is None or held[0] != period.partitions:
            held = (
                period.partitions,
                pd.concat([it.table("frames", ["frame_time"]) for it in period.partitions]),
                pd.concat(
                    [it.table("detections", ["frame_time", "contrail_id", "flight_id"]) for it in period.partitions]
                ),
            )
        frames, seen = (table[period.window.contains(table.frame_time)] for table in held[1:])
        named = seen[seen.flight_id != ""]
        rows.append(
            {
                "day": period.day,
                "frames": pd.concat([frames, seen]).frame_time.nunique(),
                "sightings": len(seen),
                "contrails": seen.contrail_id[seen.contrail_id != ""].nunique(),
                "named": named.contrail_id.nunique(),
                "flights": named.flight_id.nunique(),
                "gaps": len(period.ledger.gaps),
                "simulated": period.simulated,
            }
        )
    return pd.DataFrame(rows)


def describe_span(start: datetime, end: datetime) -> str:
    if end - start < timedelta(minutes=1):
        return f"{start:%Y-%m-%d %H:%M} UTC"
    return f"{start:%Y-%m-%d %H:%M} to {end:{'%H:%M' if start.date() == end.date() else '%Y-%m-%d %H:%M'}} UTC"


def round_down(confidence: Any, decimals: int) -> Any:
    """So that 0.996 is not shown as certainty."""
    return np.floor(confidence * 10**decimals + 1e-9) / 10**decimals


def flatten(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Nested statistics as labels and printed values."""
    for name, value in values.items():
        label = f"{prefix}{str(name).replace('_', ' ')}"
        if isinstance(value, dict):
            yield from flatten(value, f"{label}: ")
        elif not isinstance(value, list):
            yield label, _printed(value)


def headline_markdown(partition: Partition) -> str:
    """The figures, the surest contrails and the gaps of one run."""
    period = Period(partition.window, [partition])
    lines = [f"## Contrails, {describe_span(period.window.start, period.window.end)}", ""]
    if period.simulated:
        lines += ["**Simulated data.**", ""]
    lines += _table(["Figure", "Value"], list(headline_figures(period).items()))
    surest = period.contrails[period.contrails.flight_id != ""].nlargest(_LISTED_IN_MARKDOWN, "confidence")
    if len(surest):
        surest = surest.assign(confidence=round_down(surest.confidence, 2))
        rows = [
            (_as_text(it.callsign), _as_text(it.icao24), f"{it.confidence:.2f}", f"{it.first_seen:%H:%M}", it.sightings)
            for it in surest.itertuples()
        ]
        lines += ["### Surest contrails", ""]
        lines += _table(["Callsign", "Address", "Confidence", "First seen", "Sightings"], rows)
    gaps = [f"No {gap.kind}, {describe_span(gap.start, gap.end)}: {gap.reason}" for gap in period.ledger.gaps]
    for title, texts in (("Gaps", gaps), ("Warnings", period.ledger.warnings)):
        if texts:
            more = [f"- and {len(texts) - _LISTED_IN_MARKDOWN:,} more"] if len(texts) > _LISTED_IN_MARKDOWN else []
            lines += [f"### {title}", "", *(f"- {_as_text(text)}" for text in texts[:_LISTED_IN_MARKDOWN]), *more, ""]
    return "\n".join(lines)


def _printed(value: Any) -> str:
    if value is None or value != value:
        return "none"
    if isinstance(value, bool | str):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 100 or value == int(value) else f"{value:.3g}"


def _table(header: list[str], rows: list[Any]) -> list[str]:
    return [*(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows)), ""]


def _as_text(text: str) -> str:
    """Character references mean the same in every dialect of Markdown, and none of them acts on one."""
    return re.sub(r"[^\w ,]|_", lambda mark: _reference(mark[0]), " ".join(text.split()))


def _reference(mark: str) -> str:
    return html.escape(mark) if mark in "<>&" else f"&#{ord(mark)};"
