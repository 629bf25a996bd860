"""How a result came about."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from typing import Any, Self

from pydantic import BaseModel, Field

from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings, load_settings
from contrail_core.base.settings.loading import describe_settings
from contrail_core.base.urls import without_secrets

_LIBRARIES = ("contrail-pipeline", "satpy", "pycontrails", "onnxruntime", "pulp", "highspy", "xarray", "zarr")


class Record(BaseModel):
    inputs: dict[str, list[str]] = {}
    settings: dict[str, Any] = {}
    versions: dict[str, str] = {}
    ledger: Ledger = Field(default_factory=Ledger)
    statistics: dict[str, Any] = {}
    timings_s: dict[str, float] = {}
    simulated: bool = False
    options: list[str] = []  # those of the command that would make this result again, but for its dates and store
    request_fingerprint: str = ""  # of what was asked for: code, settings, region and the files that were named
    input_fingerprint: str = ""  # of the code, the settings and the data that were really used

    # For an older result, the settings whose default has changed since. Attributing it again takes these.
    newer_defaults: dict[str, Any] = Field(default={}, exclude=True)

    @classmethod
    def following(cls, settings: Settings, *earlier: Self) -> Self:
        """A stage's record, which starts with all that the records of its inputs hold."""
        record = cls(settings=settings.model_dump(mode="json", exclude={"cache", "compute"}))
        for other in earlier:
            record.inputs |= other.inputs
            record.versions |= other.versions
            record.statistics |= other.statistics
            record.timings_s |= other.timings_s
            record.simulated |= other.simulated
            record.ledger.absorb(other.ledger)
        record.versions |= _library_versions()
        return record

    @property
    def weather_source(self) -> str:
        """`gfs`, `era5t`, `era5`, or empty if it is not known."""
        return str(self.statistics.get("weather_source") or "")

    def settings_used(self) -> Settings:
        """Those that were recorded and still exist. The cache and the cluster are today's."""
        recorded = {f"{section}.{name}": it for section, values in self.settings.items() for name, it in values.items()}
        known = {name for name, _, _ in describe_settings(Settings())}
        return load_settings(overrides={name: value for name, value in recorded.items() if name in known})

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        started = time.monotonic()
        yield
        self.timings_s[stage] = round(time.monotonic() - started, 1)

    def as_attributes(self) -> dict[str, Any]:
        """Plain JSON, without the passwords and signatures that URLs may carry."""
        return dict(json.loads(without_secrets(self.model_dump_json())))


@cache
def _library_versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES}
