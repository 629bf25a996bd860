"""Settings of the `detection` section."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from contrail_core.base.settings.section import Section


class DetectionSettings(Section):
    detector: Literal["network", "mannstein", "duda"] = "network"
    """The neural network, the line filter of Mannstein et al. 1999, or its modification by Duda et al."""
    model: str | None = None
    """An ONNX file to run in place of the shipped network."""
    tile_px: int = Field(1024, ge=32)
    """Longest side of a tile, without its margin. Changes speed and memory, not the result."""
    min_length_km: PositiveFloat = 16.0
    """Shorter pieces stay in the mask but are not listed as contrails. Eight pixels give a usable heading."""
    min_score: float = Field(0.5, ge=0, le=1)
    """A line of the network's that scores less is listed only where time or a flight confirms it. 0 lists all."""
    max_gap_km: NonNegativeFloat = 20.0
    """Pieces in line with each other are joined across a gap up to this long."""
    max_turn_deg: float = Field(25.0, gt=0, le=90)
    """Pieces are joined across a gap or a crossing only if their directions differ by less than this."""
    mannstein_min_brightness: float = 1.1
    """Of the normalised sum: just above what a coast gives. 1.5, reported second-hand for the paper, finds little."""
    mannstein_min_line_response: PositiveFloat = 1.0
    """How far the normalised sum on a line must exceed that beside it. Chosen on the training tiles."""
    mannstein_min_pixels: NonNegativeFloat = 10.0
    """An object has more pixels than this. Reported second-hand for Mannstein et al. 1999."""
    mannstein_min_length_px: NonNegativeFloat = 15.0
    """An object is longer than this. Reported second-hand for Mannstein et al. 1999."""
    duda_day_sensitivity: int = Field(2, ge=0, le=5)
    """CDA0 (strictest) to CDA5, by day. The default has the frequency bias nearest one on the training tiles."""
    duda_night_sensitivity: int = Field(2, ge=0, le=5)
    """The same by night. The training tiles carry no time, so it was chosen on the same tiles."""
    duda_widen: bool = False
    """Add neighbouring pixels that look like the detected contrail (Duda et al., section 5)."""
