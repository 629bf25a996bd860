"""The time and place of a result, and how far beyond them its inputs must reach."""

from dataclasses import dataclass

from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.settings import Settings


@dataclass(frozen=True)
class Extent:
    window: Window
    """The time that the result stands for."""
    seen: Window
    """From the first frame to the last, those of the margins included."""
    box: Box

    def of_formation(self, settings: Settings) -> tuple[Window, Box]:
        """When and where the contrails that are seen can have formed."""
        return self.seen.widened(before_s=settings.advection.max_age_s), self.box.widened(settings.advection.reach_km)


def with_margins(window: Window, settings: Settings) -> Window:
    """Each edge is moved out by a contrail's longest life, so that the windows on both sides of it see one whole."""
    margin_s = settings.attribution.longest_lifetime_s
    return window.widened(margin_s, margin_s)
