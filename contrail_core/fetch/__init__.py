"""Fetch imagery, weather and traffic from their providers into a local cache. `providers` is the way in."""
