"""The commands that look after a store and an installation: status, prune, doctor and settings."""

import json
import sys
import textwrap
from datetime import date
from typing import Annotated, Any

import typer

from contrail_core.base.urls import without_secrets
from flows.cli import options

_MOST_USED = (
    *("compute.workers", "compute.scheduler_address", "compute.concurrent_days", "compute.provisional_days"),
    *("cache.directory", "cache.max_size_gb"),
    *("providers.satellite", "providers.scan_cadence_s", "providers.weather_source", "providers.traffic_source"),
    *("tables.columns", "tables.time_zone", "traffic.altitude_unit"),
    *("detection.detector", "detection.model", "detection.min_score"),
    *("attribution.method", "attribution.min_confidence", "trace_search.enabled", "lifecycle.follow", "report.site"),
)


def status(
    store: options.Store,
    as_json: Annotated[bool, typer.Option("--json", help="Print a list with an object for each day.")] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 1 if a day needs attention or the newest is overdue.")
    ] = False,
    first_day: Annotated[date | None, options.day("--from", "Leave out the days before this.")] = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Show each day of a store as good, provisional, poor, missing or failed, with the reason and what to run."""
    from contrail_core.status import find_alarms, judge_days
    from contrail_core.status.text import describe_days

    settings = options.settings_from(config, assignments)
    days = [day for day in judge_days(store, settings) if not first_day or day.date >= first_day]
    print(json.dumps([day.as_json() for day in days], indent=2) if as_json else describe_days(days))
    if check and (alarms := find_alarms(days, settings)):
        print(*alarms, sep="\n", file=sys.stderr)
        raise typer.Exit(1)


def prune(
    store: options.Store,
    images_before: Annotated[
        date, options.day("--images-before", "Days before this UTC day lose their masks and pictures.")
    ],
) -> None:
    """Drop the images of old days, which take nearly all of a store's room. Every table is kept."""
    import contrail_core as cc

    freed = cc.prune(store, images_before)
    print(f"Partitions pruned before {images_before}: {freed['partitions']:,}. Freed: {freed['bytes'] / 1e6:,.1f} MB.")


def doctor(config: options.Config = None, assignments: options.Set = None) -> None:
    """Check versions, disk, credentials and the way to each provider, and say how to mend what fails."""
    from contrail_core.fetch.doctor import examine

    findings = examine(options.settings_from(config, assignments))
    for subject, finding in findings.items():
        _print_wrapped(f"{finding.verdict:<5} {subject:<9} ", finding.text)
        if finding.cure:
            _print_wrapped(f"{'->':>15} ", finding.cure)
    if any(finding.verdict == "FAIL" for finding in findings.values()):
        raise typer.Exit(1)


def _print_wrapped(lead: str, text: str) -> None:
    lines = textwrap.wrap(text, 100 - len(lead), break_long_words=False, break_on_hyphens=False)
    print(lead + f"\n{' ' * len(lead)}".join(lines))


def show_settings(config: options.Config = None, assignments: options.Set = None) -> None:
    """Print every setting with its value and meaning, the most used first, as a file for --config."""
    from contrail_core.base.settings.loading import describe_settings

    entries = {name: entry for name, *entry in describe_settings(options.settings_from(config, assignments))}
    others = [name for name in entries if name not in _MOST_USED]
    for heading, names in (("The settings that most people turn", _MOST_USED), ("All the others", others)):
        print(f"### {heading}\n")
        for name in names:
            value, meaning = entries[name]
            print(textwrap.fill(meaning, 110, initial_indent="# ", subsequent_indent="# "))
            print(f"# {name} =\n" if value is None else f"{name} = {_as_toml(without_secrets(value))}\n")


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_as_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)
