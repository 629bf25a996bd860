"""Settings of the `weather` section."""

from contrail_core.settings.section import Section


class WeatherSettings(Section):
    pass
