"""The weather along each flight, and where the wind takes the air that it flew through."""

from contrail_core.flights.advection import advect
from contrail_core.flights.formation import corrects_humidity, formation_conditions
from contrail_core.flights.interpolation import sample_weather

__all__ = ["advect", "corrects_humidity", "formation_conditions", "sample_weather"]
