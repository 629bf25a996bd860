"""Fetch imagery, weather and traffic from their providers into a local cache."""

from contrail_core.fetch.cache import Cache
from contrail_core.fetch.choice import plan_download
from contrail_core.fetch.order import Order, now
from contrail_core.fetch.providers import (
    best_weather_source,
    check_beforehand,
    fetch,
    newest_complete_day,
    newest_traffic_day,
    traffic_has_changed,
)

__all__ = [
    "Cache",
    "Order",
    "best_weather_source",
    "check_beforehand",
    "fetch",
    "newest_complete_day",
    "newest_traffic_day",
    "now",
    "plan_download",
    "traffic_has_changed",
]
