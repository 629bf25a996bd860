"""Settings of the `camera` section."""

from pydantic import Field, NonNegativeFloat, PositiveFloat

from contrail_core.base.settings.section import Section


class CameraSettings(Section):
    outlier_false_alarm_rate: float = Field(0.01, gt=0, lt=1)
    """Chance that a set of good sightings or marks has one flagged as an outlier."""
    max_direction_error_deg: PositiveFloat = 2.0
    """A calibration that is less certain than this over half of the sky in view is refused: 350 m at 10 km."""
    mark_error_px: PositiveFloat = 1.0
    """Standard error of a marked pixel, in x and in y. Where the marks scatter more, their scatter is used."""
    max_misfit_px: PositiveFloat = 15.0
    """Marks that scatter more than this about the fitted contrail are refused. Blurred edges give a few pixels."""
    clock_error_s: NonNegativeFloat = 0.5
    """Standard error of a camera's clock. Those of Schumann et al. (2013) keep to within about 1 s."""
    wind_error_m_s: PositiveFloat = 2.5
    """Standard error of each component of a given or analysed wind. Schumann et al. (2013) found about 2 m/s."""
    max_altitude_error_m: PositiveFloat = 1500.0
    """An altitude that is less certain than this is refused: it spans most of the cruise levels."""
    max_age_s: PositiveFloat = 3600.0
    """Oldest contrail to identify or draw. Schumann et al. (2013) followed theirs to 45 minutes."""
    range_km: PositiveFloat = 120.0
    """How far from a camera contrails are looked for. At 11 km they stand under 5 degrees high there."""
    unlisted_share: float = Field(0.1, gt=0, lt=1)
    """Share of contrails whose aircraft is missing from the traffic. An assumption; raise it for poor coverage."""
    min_confidence: float = Field(0.5, ge=0, le=1)
    """A flight is named when it is at least this probable. By default: more likely than not."""
    assumed_altitude_m: PositiveFloat = 11_000.0
    """Height at which satellite detections without a flight are drawn: a usual cruise level."""
    max_detection_offset_s: PositiveFloat = 600.0
    """Longest time between a photograph and the satellite frame drawn on it: one full-disk scan."""
    lowest_contrail_m: PositiveFloat = 7000.0
    """With one camera and the weather's wind, no lower altitude is tried. The paper's traffic starts here."""
