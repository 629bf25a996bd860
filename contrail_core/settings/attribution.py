"""Settings of the `attribution` section."""

from contrail_core.settings.section import Section


class AttributionSettings(Section):
    pass
