"""Settings of the `lifecycle` section."""

from contrail_core.settings.section import Section


class LifecycleSettings(Section):
    pass
