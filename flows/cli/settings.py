"""`contrail settings`."""

import json
import textwrap
from typing import Any

from contrail_core.base.urls import without_secrets
from flows.cli.options import Config, Set, settings_from

_MOST_USED = (
    *("compute.workers", "compute.scheduler_address", "compute.concurrent_days", "compute.provisional_days"),
    *("cache.directory", "cache.max_size_gb"),
    *("providers.satellite", "providers.scan_cadence_s", "providers.weather_source", "providers.traffic_source"),
    *("tables.columns", "tables.time_zone", "traffic.altitude_unit"),
    *("detection.detector", "detection.model", "detection.min_score"),
    *("attribution.method", "attribution.min_confidence", "trace_search.enabled", "lifecycle.follow", "report.site"),
)


def show(config: Config = None, assignments: Set = None) -> None:
    """Print every setting with its value and meaning, the most used first, as a file for --config."""
    from contrail_core.base.settings.loading import describe_settings

    entries = {name: entry for name, *entry in describe_settings(settings_from(config, assignments))}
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
