"""What a run is asked to do, made and checked from a flow's parameters."""

import json
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from contrail_core.api.arguments import as_window
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.regions import choose_box
from contrail_core.base.ledger import KINDS
from contrail_core.base.settings import Settings, load_settings
from contrail_core.base.urls import has_secret, without_secrets
from contrail_core.read.paths import from_anywhere, is_url
from contrail_core.store.publishing import check_writable, try_writing
from contrail_core.store.replacing import Holdings, check_replacing


@dataclass(frozen=True)
class Request:
    out: str
    settings: Settings
    window: Window | None = None
    box: Box | None = None
    paths: dict[str, list[str]] = field(default_factory=dict)  # by kind; the other kinds are fetched
    options: tuple[str, ...] = ()  # the same as a command line says it, without the dates and the store
    replace: bool = False  # whether it is meant to replace a result that holds more
    cocip: bool = False  # whether the warming over the whole life is added
    is_scheduled: bool = False  # then nobody watches

    @property
    def day(self) -> date | None:
        """The UTC day, if the window is exactly one."""
        day = self.window.start.date() if self.window else None
        return day if day and self.window == Window.of_day(day) else None

    @property
    def to_fetch(self) -> list[str]:
        return [kind for kind in KINDS if kind not in self.paths]

    def check(self) -> None:
        if "imagery" not in self.paths and not (self.window and self.box):
            cure = "Give --date (or --start and --end) and --region (or --bbox), or name files with --imagery."
            raise InputError("contrail run", "cannot tell which imagery to fetch.", cure)
        longest_days = self.settings.limits.max_window_days
        if self.window and self.window.end - self.window.start > pd.Timedelta(days=longest_days):
            cure = "Use contrail backfill, which works a day at a time, or raise limits.max_window_days."
            raise InputError(self.window, f"is longer than {longest_days} days.", cure)

    def check_store_has_room(self, planned: Holdings) -> list[str]:
        """Refuse a result that would hold less than the store does. Returns the partitions that it replaces."""
        return check_replacing(self.out, planned, self.replace)


def choose_window(day: date | None, start: datetime | None, end: datetime | None) -> Window | None:
    if day and (start or end):
        raise InputError("--date", "cannot be combined with --start or --end.", "Give a day, or a start and an end.")
    if bool(start) != bool(end):
        raise InputError("--start and --end", "go together.", "Give both, or neither.")
    return Window.of_day(day) if day else as_window(start, end)


def make_request(
    out: str,
    window: Window | None,
    region: str | None,
    bbox: str | None,
    inputs: tuple[list[str] | None, list[str] | None, list[str] | None],
    config: str | None,
    settings: dict[str, Any] | None,
    replace: bool = False,
    cocip: bool = False,
) -> Request:
    paths = {kind: given for kind, given in zip(KINDS, inputs, strict=True) if given}
    options = _as_options(region, bbox, paths, config, settings or {})
    _refuse_credentials(out, options)
    box = choose_box(region, bbox)
    request = Request(
        out, load_settings(config, settings), window, box, paths, without_secrets(options), replace, cocip
    )
    request.check()
    check_writable(out)
    if site := request.settings.report.site:
        _check_site(site, out)
    return request


def _as_options(
    region: str | None, bbox: str | None, paths: dict[str, list[str]], config: str | None, settings: dict[str, Any]
) -> tuple[str, ...]:
    options = ["--region", region] if region else [f"--bbox={bbox}"] if bbox else []
    for kind, given in (paths | {"config": [config] if config else []}).items():
        options += [word for path in given for word in (f"--{kind}", from_anywhere(path))]
    for name, value in settings.items():
        if value is not None:
            text = json.dumps(value, default=str) if isinstance(value, dict | list | tuple) else value
            options += ["--set", f"{name}={text}"]
    return tuple(options)


def _refuse_credentials(out: str, options: tuple[str, ...]) -> None:
    """The store keeps the options, to repeat the run with. Any other query is merely left out of them."""
    for word in (out, *options):
        if has_secret(word) or (word == out and without_secrets(word) != word):
            cure = "Put a setting in the --config file. For files, fsspec reads credentials from the environment."
            raise InputError(word, "has credentials in its URL.", cure)


def _check_site(site: str, out: str) -> None:
    from contrail_core.products.report import check_site

    if f"{from_anywhere(site)}/".startswith(from_anywhere(out).rstrip("/") + "/"):
        raise InputError(site, "lies in the store.", "Give the site a folder of its own.")
    check_site(site)
    try_writing(site)


def beside_store(out: str, ending: str) -> Path:
    """`contrails.zarr` gets `contrails-report.html` beside it; a store on S3 gets it in the working folder."""
    store = Path(out.rstrip("/").rpartition("/")[2]) if is_url(out) else Path(out).expanduser().resolve()
    return store.with_name(f"{store.name.removesuffix('.zarr')}-{ending}").absolute()


def place_name(parameters: dict[str, Any]) -> str:
    """The region, or else the store's name."""
    out = without_secrets(parameters["out"])
    return parameters.get("region") or parameters.get("bbox") or beside_store(out, "").name[:-1]
