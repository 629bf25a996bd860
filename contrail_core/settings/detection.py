"""Settings of the `detection` section."""

from contrail_core.settings.section import Section


class DetectionSettings(Section):
    pass
