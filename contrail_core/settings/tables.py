"""Settings of the `tables` section."""

from contrail_core.settings.section import Section


class TablesSettings(Section):
    pass
