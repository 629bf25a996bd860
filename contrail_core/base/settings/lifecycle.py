"""How contrails are followed from frame to frame.

The settings from `min_likeness` to `max_contrast_change` are ACTA's (Vazquez-Navarro et al. 2010). Both methods use
them to put a drawn or moved seed onto its contrail.
"""

from typing import Literal

from pydantic import Field, PositiveFloat

from contrail_core.base.settings.section import Section


class LifecycleSettings(Section):
    follow: bool = False
    """Whether `run` and `backfill` follow attributed contrails beyond their detections. `--follow` sets it."""
    method: Literal["neighbours", "acta"] = "neighbours"
    """By the network's probability and the drift shared with neighbours, or by ACTA, which needs no network."""
    min_certainty: float = Field(0.75, ge=0, lt=1)
    """For `neighbours`: a track ends when the chance that its recent steps were all right falls below this."""
    altitude_m: float = Field(10_000.0, ge=4_000, le=20_000)
    """Geometric height of a seed that has none, for parallax and wind. The paper's value."""
    max_gap_s: float = Field(1_860.0, gt=0, le=7_200)
    """The longest step between frames, or from a seed to a frame, that is bridged: two missing ten-minute scans."""
    max_wind_m_s: float = Field(75.0, gt=0, le=150)
    """Without weather, the first step searches as far as this wind carries: a strong jet. The paper assumes 31."""
    wind_error_m_s: float = Field(8.0, gt=0, le=50)
    """Standard error of the weather's wind at a contrail: a reanalysis's own, and shear over an unknown height."""
    drift_change_m_s: float = Field(3.0, gt=0, le=50)
    """Standard change of a contrail's sideways speed from one step to the next. Chosen on the training sequences."""
    min_likeness: float = Field(0.5, ge=0, le=1)
    """How well a contrail and its surroundings must correlate with the frame before. Chance seldom reaches 0.5."""
    threshold_scale: PositiveFloat = 0.15
    """Multiplies the guide points' thresholds of 1 and 1.3 K (Table 2), which few contrails in ABI images reach."""
    max_turn_deg: float = Field(2.8, gt=0, le=30)
    """The orientation criterion, for a step of five minutes. The paper's value."""
    min_alignment: float = Field(0.98, ge=0, le=1)
    """The alignment criterion: correlation of the guide points, were their line at 45 degrees. The paper's value."""
    min_support: float = Field(0.4, gt=0, le=1)
    """Share of the contrail's length that must have guide points on the line. Chosen on the training sequences."""
    min_contrast_k: PositiveFloat = 0.15
    """A lower crest in the 11 minus 12 micrometre difference is no contrail. Chosen on the training sequences."""
    max_contrast_change: float = Field(2.2, gt=1)
    """A line this many times fainter or brighter than in the frame before is taken for something else."""
    step_reliability: float = Field(0.95, gt=0, le=1)
    """A followed sighting's confidence is that of the one before it times this: the chance that a step is right."""
