"""Settings of the `imagery` section."""

from typing import Any, Literal

from pydantic import Field, field_validator

from contrail_core.base.geometry.satellites import parse_satellite
from contrail_core.base.settings.section import Section


class ImagerySettings(Section):
    projection: Literal["laea", "ortho"] = "laea"
    """The detection grid's map: Lambert's equal-area (Duda et al.) or orthographic (Chevallier et al. 2023)."""
    grid_step_km: float = Field(2.0, ge=0.25, le=10)
    """Pixel size of the detection grid. The detectors were trained and fitted at 2 km."""
    max_view_zenith_deg: float = Field(72.0, gt=0, le=80)
    """A geostationary image is cut off beyond this angle, where pixels are over three times their nadir length."""
    max_polar_view_zenith_deg: float = Field(50.0, gt=0, le=80)
    """The same for a polar orbiter's swath. Mannstein et al. 1999 stop at 50 degrees."""
    satellite_longitude: float | None = Field(None, ge=-180, le=360)
    """Where the satellite is, in degrees east or by name, for inputs that do not say. `--satellite` sets it."""
    mask_variable: str | None = None
    """The variable that `--masks` reads, where a file holds several and their names do not tell."""
    usable_abi_flags: tuple[int, ...] = (0, 1)
    """ABI data quality flags that are kept: good, and conditionally usable. 4 marks an overheated focal plane."""
    repair_rows: bool | None = None
    """Interpolate over failed rows and remove stripes (Duda et al.). By default for swaths and the duda detector."""

    @field_validator("satellite_longitude", mode="before")
    @classmethod
    def _by_name(cls, value: Any) -> Any:
        return parse_satellite(value) if isinstance(value, str) else value
