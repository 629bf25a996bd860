"""Every tunable of the product, in frozen sections."""

from contrail_core.base.settings.loading import load_settings
from contrail_core.base.settings.root import Settings

__all__ = ["Settings", "load_settings"]
