"""How stores are summed into maps of contrail coverage (Duda et al.)."""

from pathlib import Path

from pydantic import Field, field_validator

from contrail_core.base.settings.section import Section


class ClimatologySettings(Section):
    cell_deg: float = Field(0.5, ge=0.25, le=30)
    """Side of a cell: a multiple of 0.25, the step of the stored traffic, that divides 90."""
    outbreak_coverage: float = Field(0.0058, gt=0, le=1)
    """A frame with more raw coverage shows an outbreak: the paper's 16,000 of a granule's 1,354 by 2,030 pixels."""
    corrections: Path | None = None
    """Coefficients for a detector of your own, as benchmarks/fit_coverage.py writes them. By default those shipped."""

    @field_validator("cell_deg")
    @classmethod
    def _tiles_the_globe(cls, cell_deg: float) -> float:
        if cell_deg % 0.25 or 90 % cell_deg:
            raise ValueError("must be a multiple of 0.25 that divides 90, such as 0.25, 0.5, 1 or 2")
        return cell_deg
