"""Settings of the `report` section."""

from contrail_core.settings.section import Section


class ReportSettings(Section):
    pass
