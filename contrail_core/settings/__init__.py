"""Every tunable of the product, in frozen sections."""

from contrail_core.settings.loading import load_settings
from contrail_core.settings.root import Settings

__all__ = ["Settings", "load_settings"]
