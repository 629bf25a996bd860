"""Settings of the `camera` section."""

from contrail_core.settings.section import Section


class CameraSettings(Section):
    pass
