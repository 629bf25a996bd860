"""Settings of the `optics` section."""

from contrail_core.settings.section import Section


class OpticsSettings(Section):
    pass
