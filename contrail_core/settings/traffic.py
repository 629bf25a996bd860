"""Settings of the `traffic` section."""

from contrail_core.settings.section import Section


class TrafficSettings(Section):
    pass
