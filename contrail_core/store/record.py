"""How a partition came about."""

import json
import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any, Self

from pydantic import BaseModel, Field

from contrail_core.ledger import Ledger
from contrail_core.settings import Settings

_LIBRARIES = ("contrail-pipeline", "satpy", "pycontrails", "onnxruntime", "pulp", "highspy", "xarray", "zarr")
_URL_PASSWORD = re.compile(r"(?<=://)[^/@\s\"]+@")
_URL_QUERY = re.compile(r"(https?://[^\s\"?]+)\?[^\s\"\\]+")


class Record(BaseModel):
    inputs: dict[str, list[str]] = {}
    settings: dict[str, Any] = {}
    versions: dict[str, str] = {}
    ledger: Ledger = Field(default_factory=Ledger)
    statistics: dict[str, Any] = {}
    timings_s: dict[str, float] = {}
    simulated: bool = False
    request_fingerprint: str = ""  # of what was asked for: settings, region and the files that were named
    input_fingerprint: str = ""  # of the settings and the data that were really used

    @classmethod
    def begin(cls, inputs: Mapping[str, Sequence[str]], settings: Settings, ledger: Ledger) -> Self:
        return cls(
            inputs={kind: list(map(str, paths)) for kind, paths in inputs.items()},
            settings=settings.model_dump(mode="json", exclude={"cache", "compute"}),
            versions={name: version(name) for name in _LIBRARIES},
            ledger=ledger,
        )

    def as_attributes(self) -> dict[str, Any]:
        """Plain JSON, without the passwords and signatures that URLs may carry."""
        return dict(json.loads(_URL_QUERY.sub(r"\1", _URL_PASSWORD.sub("", self.model_dump_json()))))
