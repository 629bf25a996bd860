"""Settings of the `climatology` section."""

from contrail_core.settings.section import Section


class ClimatologySettings(Section):
    pass
