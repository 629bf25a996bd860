"""How optical depth and radiative forcing are retrieved."""

from pydantic import Field, PositiveFloat

from contrail_core.base.settings.section import Section


class OpticsSettings(Section):
    contrail_temperature_k: float = Field(220.0, ge=180, le=260)
    """The temperature assumed for every contrail (Duda et al., section 6)."""
    min_background_excess_k: PositiveFloat = 10.0
    """Over a background less than this much warmer than the contrail, no optical depth is given: it would be noise."""
    blur_px: float = Field(1.5, ge=0, le=5)
    """Signal up to this far outside the outline is credited to the contrail, since the instrument and the regridding
    smear it there. With 0, only the outline's own pixels count, as in Duda et al."""
    emissivity_scale: PositiveFloat = 0.458
    """a in emissivity = 1 - exp(-a (depth / cos zenith)^b), after Palikonda et al. 2005; not checked against it."""
    emissivity_exponent: PositiveFloat = 1.033
    """b in the same relation."""
    diffusivity: float | None = Field(1.66, ge=1, le=2)
    """The mean slant path of heat through a contrail, over the vertical one, for longwave forcing. With none, the
    satellite's own line of sight is taken, as in Duda et al., and the forcing grows with the viewing angle."""
    crystal_radius_um: float = Field(10.0, ge=1, le=100)
    """The volume mean radius assumed for the ice, which sets its shapes and how much sunlight it reflects."""
