"""How aircraft positions are cleaned, split into flights and resampled."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from contrail_core.base.settings.section import Section

LONGEST_BRIDGE_S = 5400  # between two oceanic reporting points, ten degrees apart and against the wind


class TrafficSettings(Section):
    altitude_unit: Literal["m", "ft", "fl", "km"] | None = None
    """Unit of altitudes whose header states none. By default it is found from the values."""
    step_s: int = Field(60, ge=1, le=600)
    """Seconds between waypoints: about 15 km at cruise, against 28 km between ERA5's nodes."""
    min_altitude_m: float = 6000.0
    """Waypoints below this pressure altitude are left out. Outside polar winters the air there is too warm."""
    max_altitude_m: PositiveFloat = 20_000.0
    """Positions above this are faults or balloons. Business jets reach 15,500 m."""
    max_speed_m_s: PositiveFloat = 450.0
    """Over the ground. Airliners in the strongest jet streams have reached 375 m/s."""
    min_speed_m_s: NonNegativeFloat = 50.0
    """Over the ground, above 6,000 m. What stays slower is a spoofed receiver or a balloon."""
    max_climb_m_s: PositiveFloat = 50.0
    """Up or down: 10,000 ft a minute, beyond an emergency descent."""
    max_gap_s: PositiveFloat = 300.0
    """Longer gaps are not bridged, since an unseen turn would misplace the path by over 10 km; over 5400 s none is."""
    max_sparse_gap_s: NonNegativeFloat = 3600.0
    """The same for traffic whose positions are often over five minutes apart, as a flight plan's turning points are."""
    min_stop_s: PositiveFloat = 900.0
    """The shortest turnaround. A gap this long in which the aircraft made little way ends the flight."""
    max_silence_s: PositiveFloat = 900.0
    """A longer time without a position of any aircraft is recorded as a gap in the traffic."""
