"""All sections together."""

from typing import Self

from pydantic import Field

from contrail_core.base.settings.advection import AdvectionSettings
from contrail_core.base.settings.attribution import AttributionSettings
from contrail_core.base.settings.camera import CameraSettings
from contrail_core.base.settings.climatology import ClimatologySettings
from contrail_core.base.settings.detection import DetectionSettings
from contrail_core.base.settings.imagery import ImagerySettings
from contrail_core.base.settings.lifecycle import LifecycleSettings
from contrail_core.base.settings.operation import CacheSettings, ComputeSettings, LimitSettings
from contrail_core.base.settings.optics import OpticsSettings
from contrail_core.base.settings.providers import ProvidersSettings
from contrail_core.base.settings.report import ReportSettings
from contrail_core.base.settings.section import Section
from contrail_core.base.settings.tables import TablesSettings
from contrail_core.base.settings.trace_search import TraceSearchSettings
from contrail_core.base.settings.traffic import TrafficSettings
from contrail_core.base.settings.validation import ValidationSettings
from contrail_core.base.settings.warming import WarmingSettings
from contrail_core.base.settings.weather import WeatherSettings


class Settings(Section):
    """Every tunable, frozen and by section, as `load_settings` returns them."""

    imagery: ImagerySettings = Field(default_factory=ImagerySettings)
    detection: DetectionSettings = Field(default_factory=DetectionSettings)
    tables: TablesSettings = Field(default_factory=TablesSettings)
    traffic: TrafficSettings = Field(default_factory=TrafficSettings)
    weather: WeatherSettings = Field(default_factory=WeatherSettings)
    advection: AdvectionSettings = Field(default_factory=AdvectionSettings)
    attribution: AttributionSettings = Field(default_factory=AttributionSettings)
    trace_search: TraceSearchSettings = Field(default_factory=TraceSearchSettings)
    lifecycle: LifecycleSettings = Field(default_factory=LifecycleSettings)
    climatology: ClimatologySettings = Field(default_factory=ClimatologySettings)
    optics: OpticsSettings = Field(default_factory=OpticsSettings)
    warming: WarmingSettings = Field(default_factory=WarmingSettings)
    validation: ValidationSettings = Field(default_factory=ValidationSettings)
    report: ReportSettings = Field(default_factory=ReportSettings)
    providers: ProvidersSettings = Field(default_factory=ProvidersSettings)
    camera: CameraSettings = Field(default_factory=CameraSettings)
    cache: CacheSettings = Field(default_factory=CacheSettings)
    compute: ComputeSettings = Field(default_factory=ComputeSettings)
    limits: LimitSettings = Field(default_factory=LimitSettings)

    def with_values(self, section: str, **values: object) -> Self:
        # A copy with other values in one section. They are ours, and so are not validated.
        return self.model_copy(update={section: getattr(self, section).model_copy(update=values)})
