"""Fetch imagery, weather and traffic from their providers into a local cache."""

from contrail_core.sources.providers.cache import release
from contrail_core.sources.providers.choice import plan_downloads
from contrail_core.sources.providers.fetching import check_weather_source, fetch, newest_complete_day

__all__ = ["check_weather_source", "fetch", "newest_complete_day", "plan_downloads", "release"]
