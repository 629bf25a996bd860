"""Which part of the weather is read, and what is assumed where it is silent."""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat

from contrail_core.base.settings.section import Section


class WeatherSettings(Section):
    top_hpa: PositiveFloat = 100.0
    """The highest level that is read: 16 km, above all airliners."""
    bottom_hpa: PositiveFloat = 500.0
    """The lowest level that is read: 5.6 km, just under `traffic.min_altitude_m`."""
    member: int | None = None
    """The ensemble member to use, by its number. By default the members' mean."""
    relative_humidity_over: Literal["mixed", "ice", "water"] = "mixed"
    """What relative humidity refers to. Mixed is ECMWF's: ice below -23 C, water above 0 C, a blend between."""
    single_step_hold_s: PositiveFloat = 10_800.0
    """Weather with one time step is held constant this long before and after it: a trace's two hours, and one more."""
    edge_hold_s: NonNegativeFloat = 3600.0
    """The first and last step are held this long, so that a day's file, which ends at 23:00, serves the whole day."""
    max_gap_s: PositiveFloat = 21_600.0
    """Longer gaps between steps are not interpolated across. Six-hourly is the coarsest common reanalysis."""
    max_size_gb: PositiveFloat = 16.0
    """Memory that the loaded weather may take. A day of the whole globe at 0.25 degrees takes 7.5 GB."""
