"""Fetch imagery, weather and traffic from their providers into a local cache."""

from contrail_core.fetch.cache import release
from contrail_core.fetch.choice import plan_downloads
from contrail_core.fetch.clock import now
from contrail_core.fetch.fetching import (
    best_weather_source,
    check_beforehand,
    fetch,
    list_scans,
    newest_complete_day,
    newest_traffic_day,
    traffic_has_changed,
)

__all__ = [
    "best_weather_source",
    "check_beforehand",
    "fetch",
    "list_scans",
    "newest_complete_day",
    "newest_traffic_day",
    "now",
    "plan_downloads",
    "release",
    "traffic_has_changed",
]
