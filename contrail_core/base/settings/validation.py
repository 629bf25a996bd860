"""What counts as watched, as observed and as predicted when models are set against the store."""

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from contrail_core.base.settings.section import Section

OF_OBSERVATIONS = {"watch_from_s", "watch_until_s", "late_look_s", "min_cloud_contrast_k"}  # these shape a run's result


class ValidationSettings(Section):
    watch_from_s: NonNegativeFloat = 600.0
    """A geostationary imager first sees a contrail at an age of 10 to 45 minutes; this is the start."""
    watch_until_s: PositiveFloat = 2700.0
    """The end of those ages. A minute is clear only if its air was in view in every frame between the two."""
    late_look_s: NonNegativeFloat = 1800.0
    """One of those frames must come at this age or later, when most contrails that show at all have shown."""
    min_cloud_contrast_k: NonNegativeFloat = 20.0
    """Air is over cold cloud where the scene near 11 micrometres is not this much warmer. A contrail of optical depth
    0.2 dims the scene by a tenth of that difference, and 2 K is lost in the texture of cloud."""
    min_confidence: float = Field(0.0, ge=0, le=1)
    """A stretch whose contrail is attributed with less confidence is left out, as neither observed nor clear."""
    altitude_band_m: PositiveFloat = 1000.0
    """Height of the bands of pressure altitude: about three flight levels."""
    bootstrap_samples: int = Field(1000, ge=10, le=100_000)
    """Resamplings of the flights behind each 95 % interval."""
    seed: NonNegativeInt = 0
    """Of the bootstrap, so that a rerun gives the same intervals."""
    prediction_threshold: float = Field(0.5, gt=0, le=1)
    """A predicted probability counts as "contrail" from here."""
    grid_threshold: float | None = None
    """So does a grid's index, energy or humidity. By default from 1, from any energy, and from ice saturation."""
    prediction_within_s: PositiveFloat = 60.0
    """A stretch takes the prediction nearest in time, if that is within this: one step of the traffic."""
    unpredicted: Literal["left-out", "no-contrail"] = "left-out"
    """What a stretch without a prediction is. Choose no-contrail for a table that lists only contrails."""
    cocip: bool = True
    """Whether CoCiP is among the models."""
    cocip_aircraft_type: str = "B738"
    """Stands in for an unknown type: the commonest airliner."""
    cocip_load_factor: float = Field(0.83, ge=0, le=1)
    """Share of the seats that are taken; about the airlines' mean."""
    cocip_outgoing_longwave_w_m2: PositiveFloat = 240.0
    """Stands in where the weather has no radiation: the global mean."""
    cocip_min_optical_depth: NonNegativeFloat = 0.05
    """CoCiP predicts a contrail that reaches this at a watched age. Infrared imagers miss most thinner ones,
    so `contrail cocip` takes it as their limit."""
    cocip_batch_waypoints: PositiveInt = 30_000
    """Waypoints in one call of CoCiP, which bounds its memory."""

    @model_validator(mode="after")
    def _check_ages(self) -> Self:
        if max(self.watch_from_s, self.late_look_s) > self.watch_until_s:
            raise ValueError("watch_from_s and late_look_s may not be later than watch_until_s")
        return self
