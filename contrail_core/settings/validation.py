"""Settings of the `validation` section."""

from contrail_core.settings.section import Section


class ValidationSettings(Section):
    pass
