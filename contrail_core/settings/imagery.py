"""Settings of the `imagery` section."""

from contrail_core.settings.section import Section


class ImagerySettings(Section):
    pass
