"""How contrails are looked for along each flight's trace, in the images themselves."""

from pydantic import Field

from contrail_core.base.settings.section import Section


class TraceSearchSettings(Section):
    enabled: bool = True
    """Off, flights are named from the blind lines alone, and no sighting is added. Only the `joint` method searches."""
    min_confidence: float = Field(0.6, gt=0, le=1)
    """A sighting is added where no blind line lies only if its flight is this sure. It is higher than
    attribution.min_confidence, since a wrong one is an invented contrail and not only a wrong name."""
    min_visibility: float = Field(0.35, gt=0, le=1)
    """And only if the contrail shows in the image with this probability. Lower values add fainter contrails, which are
    measured less well."""
