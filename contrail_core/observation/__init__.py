"""Say of each stretch, a minute of flight, whether it left a contrail, left none, or cannot be told."""

from contrail_core.observation.flights import flown_distance, tabulate_flights
from contrail_core.observation.run import observe

__all__ = ["flown_distance", "observe", "tabulate_flights"]
