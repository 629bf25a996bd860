"""Aircraft positions in any known format, into one compact array. The package `flights` makes flights of them."""

from contrail_core.read.traffic.formats import ADDRESS, CALLSIGN, TIME, tidy_address

__all__ = ["ADDRESS", "CALLSIGN", "TIME", "tidy_address"]
