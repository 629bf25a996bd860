"""Regions by name."""

import difflib

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box

REGIONS = {
    "conus": Box(-125.0, 24.0, -66.0, 50.0),
    "us-east": Box(-95.0, 25.0, -66.0, 48.0),
    "us-west": Box(-128.0, 30.0, -104.0, 50.0),
    "california": Box(-126.0, 31.0, -114.0, 43.0),
    "great-lakes": Box(-93.0, 39.0, -76.0, 49.0),
    "north-atlantic": Box(-70.0, 38.0, -30.0, 55.0),
    "north-atlantic-east": Box(-35.0, 40.0, -8.0, 60.0),
    "europe": Box(-12.0, 35.0, 30.0, 60.0),
    "japan": Box(126.0, 28.0, 148.0, 46.0),
}


def choose_box(region: str | None, bbox: str | None) -> Box | None:
    """The box that a region's name or a `W,S,E,N` text stands for, if either is given."""
    if region and bbox:
        raise InputError("--region and --bbox", "both say where to look.", "Give only one of them.")
    if bbox:
        return Box.parse(bbox)
    if not region:
        return None
    name = region.strip().lower()
    if name not in REGIONS:
        hint = "".join(f"Did you mean {close}? " for close in difflib.get_close_matches(name, REGIONS, n=1))
        raise InputError(
            f"region {region!r}", "is unknown.", f"{hint}Choose from {', '.join(REGIONS)}, or give --bbox."
        )
    return REGIONS[name]
