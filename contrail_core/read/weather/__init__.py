"""Pressure-level weather in any known layout, into one Dataset."""

from contrail_core.read.weather.reading import describe_weather, read_weather

__all__ = ["describe_weather", "read_weather"]
