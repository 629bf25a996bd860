"""Options that several commands share."""

from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from contrail_core.base.errors import InputError

if TYPE_CHECKING:
    from contrail_core.base.settings import Settings

_PATHS = "a file, folder, glob or URL; may repeat."

Config = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="Settings, as TOML, YAML or JSON.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="One setting, as in compute.workers=4; may repeat."),
]
Out = Annotated[str, typer.Option("--out", metavar="STORE", help="The Zarr store to write: a folder or an s3:// URL.")]
Replace = Annotated[
    bool, typer.Option("--replace", help="Replace a stored result also where it holds more than the new one.")
]
Store = Annotated[str, typer.Argument(metavar="STORE", help="A store: a folder or an s3:// URL.")]
Json = Annotated[bool, typer.Option("--json", help="Print the answer as JSON.")]
IncludePoor = Annotated[bool, typer.Option("--include-poor", help="Count poor days too.")]
To = Annotated[Path, typer.Option("--to", metavar="FILE", help="The file to write.")]
Imagery = Annotated[list[str] | None, typer.Option("--imagery", metavar="P", help=f"Satellite files: {_PATHS}")]
Weather = Annotated[list[str] | None, typer.Option("--weather", metavar="P", help=f"Pressure-level weather: {_PATHS}")]
Traffic = Annotated[list[str] | None, typer.Option("--traffic", metavar="P", help=f"Aircraft positions: {_PATHS}")]
RequiredWeather = Annotated[list[str], typer.Option("--weather", metavar="P", help=f"Pressure-level weather: {_PATHS}")]
RequiredTraffic = Annotated[list[str], typer.Option("--traffic", metavar="P", help=f"Aircraft positions: {_PATHS}")]
Region = Annotated[str | None, typer.Option("--region", metavar="NAME", help="A named region, such as conus.")]
Bbox = Annotated[str | None, typer.Option("--bbox", metavar="W,S,E,N", help="A region in degrees.")]


# The flags that stand for a setting. A command declares them, and `flag_settings` reads them.
Detector = Annotated[
    Literal["network", "mannstein", "duda"] | None,
    typer.Option(case_sensitive=False, help="What finds contrails; network by default."),
]
Model = Annotated[str | None, typer.Option(metavar="FILE.onnx", help="Your own network, in place of the shipped one.")]
Method = Annotated[
    Literal["joint", "chevallier", "single-frame"] | None,
    typer.Option(case_sensitive=False, help="What names flights; joint by default."),
]
Product = Annotated[
    Literal["auto", "full-disk", "conus", "mesoscale"] | None,
    typer.Option(case_sensitive=False, help="Which scans to fetch; by region by default."),
]
Satellite = Annotated[
    str | None,
    typer.Option(
        metavar="NAME|LONGITUDE",
        help="Where the files do not say: goes-east, goes-west, himawari, meteosat, or degrees east.",
    ),
]
OwnTracks = Annotated[
    list[str] | None,
    typer.Option(metavar="P", help=f"Positions to merge with the traffic, as over the ocean: {_PATHS}"),
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Dask worker processes; one a core by default.")]
Follow = Annotated[bool, typer.Option("--follow", help="Follow attributed contrails on, after they stop being lines.")]
ChanceCheck = Annotated[
    bool,
    typer.Option("--chance-check", help="Also match with traffic moved or withheld, to count wrong names."),
]
Site = Annotated[
    str | None, typer.Option(metavar="FOLDER", help="A static site to keep current: a folder or an s3:// URL.")
]
_FLAG_SETTINGS = {
    "detector": "detection.detector",
    "model": "detection.model",
    "method": "attribution.method",
    "chance_check": "attribution.chance_check",
    "follow": "lifecycle.follow",
    "product": "providers.imagery_product",
    "satellite": "imagery.satellite_longitude",
    "workers": "compute.workers",
    "site": "report.site",
}


def flag_settings(context: typer.Context) -> dict[str, Any]:
    """The settings behind a command's flags. A flag that was not given leaves its setting alone."""
    given = {setting: context.params.get(flag) for flag, setting in _FLAG_SETTINGS.items()}
    if own_tracks := context.params.get("own_tracks"):
        from contrail_core.read.paths import from_anywhere

        given["providers.own_tracks"] = list(map(from_anywhere, own_tracks))
    return {setting: value for setting, value in given.items() if value is not False}


def overrides_from(assignments: list[str] | None, flags: dict[str, Any] | None = None) -> dict[str, Any]:
    """The dotted settings of `--set`, and over them those of a command's own flags that were given."""
    from contrail_core.base.settings.loading import parse_value

    overrides = {}
    for assignment in assignments or []:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}", "has no value.", "Write it as in --set compute.workers=4.")
        overrides[name] = parse_value(value.strip())
    return overrides | {name: value for name, value in (flags or {}).items() if value is not None}


def settings_from(
    config: Path | None, assignments: list[str] | None, flags: dict[str, Any] | None = None
) -> "Settings":
    from contrail_core.base.settings import load_settings

    return load_settings(config, overrides_from(assignments, flags))


def parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"date {text!r}", "is not a day.", "Write it year first, as in 2024-03-05.") from None


def parse_time(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text.strip().upper())
    except ValueError:
        cure = "Write it as in 2024-03-05T15:00, in UTC or with an offset."
        raise InputError(f"time {text!r}", "is not a time.", cure) from None


def day(flag: str, meaning: str) -> Any:
    return typer.Option(flag, metavar="D", parser=parse_day, help=meaning)


def time(meaning: str) -> Any:
    return typer.Option(metavar="T", parser=parse_time, help=meaning)


def conditions(texts: list[str]) -> dict[str, list[str]]:
    conditions: dict[str, list[str]] = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--where {text}", "has no value.", "Write it as in --where airline=DAL.")
        conditions.setdefault(key.strip(), []).append(value)
    return conditions
