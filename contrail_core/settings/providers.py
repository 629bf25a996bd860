"""Settings of the `providers` section."""

from contrail_core.settings.section import Section


class ProvidersSettings(Section):
    pass
