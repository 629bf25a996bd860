"""How energy forcing becomes tonnes of CO2-equivalent, and how long CoCiP follows a contrail."""

from pydantic import Field

from contrail_core.base.settings.section import Section


class WarmingSettings(Section):
    horizon_years: float = Field(100.0, ge=1, le=500)
    """A tonne of CO2 is counted with what it forces over this time. Inventories under the Paris Agreement take 100
    years, for which IPCC AR6 gives 8.95e-14 W m-2 yr a kilogram. With 20 years the tonnes are 3.7 times as many."""
    efficacy: float = Field(0.42, gt=0, le=2)
    """How much a joule from contrails warms, beside one from CO2. This is the ratio of effective to plain radiative
    forcing in Lee et al. 2021, and is itself uncertain. The EU's NEATS takes 0.37."""
    max_age_s: float = Field(43_200.0, ge=3_600, le=86_400)
    """CoCiP follows a contrail for at most this long, and weather is fetched for as long after the last flight."""
