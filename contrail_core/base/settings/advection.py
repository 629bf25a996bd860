"""How the air that an aircraft flew through is followed, and when it can hold a contrail."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from contrail_core.base.settings.section import Section

# Few winds are faster for hours on end.
_STRONG_WIND_KM_S = 0.07


class AdvectionSettings(Section):
    max_age_s: float = Field(10_800.0, gt=0, le=86_400)
    """A trace is followed this long. After three hours a wind error of 3 m/s has moved it by 30 km."""
    step_s: float = Field(300.0, ge=1, le=3_600)
    """Longest time step, within a fifth. In five minutes a jet stream crosses less than one cell of ERA5's grid."""
    wake_sink_m: NonNegativeFloat = 100.0
    """How far the wake vortices carry a contrail down in its first minutes; some 50 to 300 m for airliners."""
    sedimentation_m_s: NonNegativeFloat = 0.015
    """Fall speed of the ice: Stokes' law for crystals of 10 micrometres radius at cruise height."""
    engine_efficiency: float = Field(0.3, gt=0, lt=1)
    """Overall propulsion efficiency in the Schmidt-Appleman criterion, that of an ordinary airliner."""
    humidity_correction: Literal["auto", "teoh", "none"] = "auto"
    """`teoh` raises the humidity as Teoh et al. 2022 do. That was fitted to ERA5, so `auto` leaves GFS as it is and
    corrects any other weather."""
    supersaturation_rhi: PositiveFloat = 1.0
    """Corrected relative humidity over ice from which the air counts as supersaturated."""

    @property
    def reach_km(self) -> float:
        """What formed further away than this cannot drift into view."""
        return self.max_age_s * _STRONG_WIND_KM_S
