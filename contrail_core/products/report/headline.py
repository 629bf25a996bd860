"""A period in a few figures and words."""

import html
import re
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from typing import Any

import pandas as pd

from contrail_core.base.columns import ENERGIES
from contrail_core.base.tonnes import WarmingMetric
from contrail_core.products.report.flying import share_in_all
from contrail_core.products.report.period import Period
from contrail_core.products.summary.persistence import OF_PERSISTENCE, estimate_persistence
from contrail_core.products.summary.warming import qualify_tonnes, qualify_warming, spell_tonnes
from contrail_core.products.wording import joules, per_cent, probability
from contrail_core.status import Day
from contrail_core.store.counts import CONFIDENT
from contrail_core.store.provenance import without_paths
from contrail_core.store.result import Result

ALONG_TRACE = "trace"  # the `origin` of a sighting that was found by looking where a flight had been
_LISTED_IN_MARKDOWN = 10

KeyFigure = tuple[str, str, str]  # label, value and remark


def headline_figures(period: Period, total: dict[str, Any] | None, metric: WarmingMetric) -> list[KeyFigure]:
    """Only those that the stages which were run can give. `total` is what `share_in_all` gives."""
    counts, ages_s = period.counts, period.contrails.age_at_first_sight_s[period.contrails.flight_id != ""]
    figures = {"Frames": f"{counts['frames']:,}", "Sightings": f"{counts['detections']:,}"}
    if period.is_tracked or period.is_attributed:
        figures["Contrails"] = f"{counts['contrails']:,}"
    if period.is_attributed:
        figures["With a flight"] = f"{counts['contrails_named']:,}"
        in_view = f" of {counts['flights']:,}" if counts["flights"] else ""
        figures["Flights with a contrail"] = f"{counts['flights_named']:,}{in_view}"
    if ages_s.notna().any():
        figures["Mean age at first sight"] = f"{ages_s.mean() / 60:.0f} min"
    if persistence := estimate_persistence(period.stretches(OF_PERSISTENCE)):
        figures["Median persistence"] = str(persistence)
    counted = [(label, value, "") for label, value in figures.items()]
    return counted + share_figures(pd.Series(total), metric) if total else counted


def share_figures(sums: pd.Series, metric: WarmingMetric) -> list[KeyFigure]:
    """As far as they are known. headline.js gives the same under a filter."""
    figures, watched_km, energies_j = [], sums["watched_km"], sums[ENERGIES].astype(float)
    if watched_km > 0:
        figures += [("Contrail share", per_cent(sums["contrail_km"] / watched_km), f"of {watched_km:,.0f} km watched")]
    if pd.notna(net_j := energies_j["energy_forcing_j"]):
        figures += [("Warming, visible life only", joules(net_j), qualify_warming(energies_j))]
    tonnes = metric.tonnes(sums.reindex(metric.energies).astype(float).to_frame().T).iloc[0]
    if pd.notna(tonnes["co2e_t"]):
        figures += [(f"CO2-equivalent, {metric.life}", f"{spell_tonnes(tonnes['co2e_t'])} t", qualify_tonnes(tonnes))]
    return figures


def describe_trust(period: Period) -> list[str]:
    """Sentences on how far the names can be trusted: each run's chance check, and what was found along traces."""
    texts = []
    for partition in period.partitions:
        if check := partition.record.statistics.get("chance_check"):
            span = describe_span(partition.window.start, partition.window.end)
            texts += [f"{span}: " * (len(period.partitions) > 1) + text for text in _describe_chance(check)]
    if along_trace := int((period.detections.origin == ALONG_TRACE).sum()):
        texts.append(
            f"{along_trace:,} of the {len(period.detections):,} sightings were found by looking along a flight's "
            "trace, where the wind had carried its exhaust. The others were found without knowing of any flight."
        )
    return texts


def _describe_chance(check: dict[str, Any]) -> list[str]:
    def named(share: float, confident_share: float, name: str) -> str:
        sure = f"{per_cent(confident_share)} with a confidence of {CONFIDENT} or more"
        return f"{per_cent(share)} got {name}, and {sure}."

    texts = [
        "The run was repeated with all traffic moved aside, so that no flight could be the right one. Of the "
        f"sightings, {named(check['named_share'], check['confident_share'], 'a name by pure chance')}"
    ]
    if check.get("renamed_share") is not None:
        renamed = named(check["renamed_share"], check["renamed_confident_share"], "another flight's name")
        texts.append(
            f"The run was repeated with {check['withheld_flights']:,} of the named flights taken out of the traffic. "
            f"Of their sightings, {renamed} Expect as many wrong names where a flight is missing from the traffic."
        )
    elif "renamed_share" in check:
        texts.append("No flight was named, so none could be taken out to see whether another gets its contrail.")
    return texts


def describe_state(day: Day) -> dict[str, Any]:
    reason = without_paths(day.reason)
    return {"day": str(day.date), "state": day.state, "reason": reason, "isPartial": day.is_partial}


def describe_day(period: Period) -> dict[str, Any]:
    """A day's row in the table of days and in the trends."""
    share = share_in_all(period)
    return {
        "counts": period.counts,
        "share": share and {name: value for name, value in share.items() if name != "notes"},
        "hasFlights": period.is_attributed,
        "isWhole": period.is_whole_day,
        "simulated": period.simulated,
        "hasCocip": all(run.has("cocip") for run in period.partitions),
    }


def describe_span(start: datetime, end: datetime) -> str:
    if end - start < timedelta(minutes=1):
        return f"{start:%Y-%m-%d %H:%M} UTC"
    return f"{start:%Y-%m-%d %H:%M} to {end:{'%H:%M' if start.date() == end.date() else '%Y-%m-%d %H:%M'}} UTC"


def flatten(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Nested statistics as labels and printed values."""
    for name, value in values.items():
        label = f"{prefix}{str(name).replace('_', ' ')}"
        if isinstance(value, dict):
            yield from flatten(value, f"{label}: ")
        elif not isinstance(value, list):
            yield label, _printed(value)


def headline_markdown(partition: Result) -> str:
    """The figures, the surest contrails and the gaps of one run."""
    period = Period(partition.window, [partition])
    lines = [f"## Contrails, {describe_span(period.window.start, period.window.end)}", ""]
    if period.simulated:
        lines += ["**Simulated data.**", ""]
    metric = WarmingMetric.of([partition], partition.settings.warming)
    figures = headline_figures(period, share_in_all(period), metric)
    lines += _table(["Figure", "Value"], [(label, value + f" ({more})" * bool(more)) for label, value, more in figures])
    lines += [f"{text}\n" for text in [str(metric)] * partition.has("stretches") + describe_trust(period)]
    surest = period.contrails[period.contrails.flight_id != ""].nlargest(_LISTED_IN_MARKDOWN, "confidence")
    if len(surest):
        names = [surest[name].map(_as_text) for name in ("callsign", "icao24")]
        facts = surest.confidence.map(probability), surest.first_seen.dt.strftime("%H:%M"), surest.sightings
        lines += ["### Surest contrails", ""]
        lines += _table(
            ["Callsign", "Address", "Confidence", "First seen", "Sightings"], zip(*names, *facts, strict=True)
        )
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


def _table(header: list[str], rows: Iterable[Any]) -> list[str]:
    return [*(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows)), ""]


def _as_text(text: str) -> str:
    """Character references mean the same in every dialect of Markdown, and none of them acts on one."""
    return re.sub(r"[^\w ,]|_", lambda mark: _reference(mark[0]), " ".join(text.split()))


def _reference(mark: str) -> str:
    return html.escape(mark) if mark in "<>&" else f"&#{ord(mark)};"
