"""Settings of the `report` section."""

from pydantic import Field

from contrail_core.base.settings.section import Section


class ReportSettings(Section):
    max_size_mb: float = Field(default=24.0, ge=2, le=400)
    """A page is thinned until it is no larger than this, and says how. Mail servers often stop at 25 MB."""
    site: str | None = None
    """A folder or an s3:// URL in which `backfill` and `serve` keep a static site of their store current."""
    opensky_waypoints: bool = False
    """Show where aircraft were even if the traffic is OpenSky's, whose positions may not be passed on."""
