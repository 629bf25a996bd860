"""Aircraft positions in any known format, into clean flights on a regular time step."""

from contrail_core.read.traffic.formats import ADDRESS, CALLSIGN, TIME, tidy_address
from contrail_core.read.traffic.reading import describe_traffic, read_traffic

__all__ = ["ADDRESS", "CALLSIGN", "TIME", "describe_traffic", "read_traffic", "tidy_address"]
