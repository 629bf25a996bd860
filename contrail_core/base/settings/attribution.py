"""How detections are joined into contrails and matched with flights."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from contrail_core.base.settings.section import Section


class AttributionSettings(Section):
    method: Literal["joint", "chevallier", "single-frame"] = "joint"
    """`joint` gives calibrated confidence. The others are Chevallier et al. 2023 and Geraedts et al. 2024."""
    min_confidence: float = Field(0.5, ge=0, le=1)
    """`joint` names no flight below this; the likeliest is then the runner-up. At 0.5 a name is more likely right
    than wrong."""
    evidence_weight: float = Field(0.75, gt=0, le=1)
    """`joint` raises each flight's odds to this power, because the model counts as independent what is not quite so.
    Set on simulated scenes, where 1 makes confidence about seven points too high."""
    chance_check: bool = False
    """Also attribute with the traffic moved by three degrees of latitude, and with named flights withheld, and report
    how much is then named. It repeats the attribution up to seven times."""
    wind_error_m_s: PositiveFloat | None = None
    """First guess of the error in each component of the weather's wind, which `joint` then fits to the scene. Unset,
    it follows the weather's source: 2.2 for ERA5 and ERA5T, 3.3 for GFS, and 2.9 for any other."""
    longest_lifetime_s: PositiveFloat = 10_800.0
    """A track ends this long after its first sighting, and later sightings start a new one. Few contrails stay
    lines for three hours."""
    longest_gap_s: PositiveFloat = 3_000.0
    """`joint` bridges missed sightings for this long, and at most seven of them. An error of 2 m/s in a line's
    motion is then 6 km, the spacing of contrails on an airway."""
    straight_gap_s: NonNegativeFloat = 600.0
    """A gap in a flight's positions up to this long is filled if course and speed show that it flew straight on."""
    warmest_formation_k: PositiveFloat = 248.15
    """Flights in warmer air are no candidates: -25 C, as in Chevallier et al. 2023."""
    solver_time_limit_s: PositiveFloat = 20.0
    """For one group of rival chains. After it the best checked solution is taken, with a warning."""

    use_tracks: bool = True
    """Off, every sighting is judged alone; for `chevallier` that is its Eq. 4. For studying what tracks gain."""
    use_exclusion: bool = True
    """Off, `joint` lets one part of a flight explain several contrails. For studying what selection gains."""
    use_width: bool = True
    """Off, `joint` takes no hint of a contrail's age from its width."""
    use_humidity: bool = False
    """On, `joint` favours flights in air that the weather calls humid. That gains little, and the observations can
    then no longer score that humidity."""
    learn_wind_error: bool = True
    """Off, `joint` does not correct the wind with what the neighbouring contrails show."""
    learn_layers: bool = True
    """Off, `joint` does not learn from the neighbouring contrails at which heights contrails form."""
    learn_parameters: bool = True
    """Off, `joint` keeps its first guesses of the wind error's size, the detector's noise and the like."""

    chevallier_distance: Literal["mean", "hausdorff", "custom"] = "custom"
    """Eq. 1, 2 or 3 of Chevallier et al. 2023. The last favours parallel traces most."""
    chevallier_max_angle_deg: float = Field(7.0, gt=0, le=45)
    """Largest angle between a line and a trace (section 3.1 of the paper), or between a line and its successor."""
    chevallier_first_sight_s: tuple[PositiveFloat, PositiveFloat] = (60.0, 2_400.0)
    """A chain starts between 1 and 40 minutes after the aircraft passed (Eq. 6c and 6d)."""
    chevallier_max_first_distance_km: PositiveFloat = 20.0
    """Largest distance at a chain's start. The paper gives no figure; this is a wind error of 8 m/s for 40 minutes."""
    chevallier_min_distance_km: PositiveFloat = 1.0
    """Floor under the distance whose inverse is the score: half a pixel."""
    single_frame_max_score: PositiveFloat = 3.0
    """A lower score is a match, as in Geraedts et al. 2024."""
