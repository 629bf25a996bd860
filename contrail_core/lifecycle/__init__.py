"""The whole life of a contrail: following it from frame to frame, after Vazquez-Navarro et al. 2010."""

from contrail_core.lifecycle.passes import BANDS, OPTIONAL_BANDS
from contrail_core.lifecycle.run import first_frame, follow_attributed, follow_seeds, require_steps, tracker_version

__all__ = [
    "BANDS",
    "OPTIONAL_BANDS",
    "first_frame",
    "follow_attributed",
    "follow_seeds",
    "require_steps",
    "tracker_version",
]
