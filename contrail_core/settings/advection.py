"""Settings of the `advection` section."""

from contrail_core.settings.section import Section


class AdvectionSettings(Section):
    pass
