"""What the public functions accept as settings, places, times and sources."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, TimeLike, Window, as_time
from contrail_core.base.geometry.regions import choose_box
from contrail_core.base.margins import Extent
from contrail_core.base.settings import Settings, load_settings
from contrail_core.read.paths import as_list, expand, from_anywhere, name_given
from contrail_core.store.record import Record

if TYPE_CHECKING:
    from contrail_core.fetch.listed_scans import ListedScans

SettingsLike: TypeAlias = Settings | Mapping[str, Any] | str | os.PathLike[str] | None
BoxLike: TypeAlias = Box | Sequence[float] | str | None


def as_settings(settings: SettingsLike, inherited: Settings | None = None) -> Settings:
    """Dotted names change the inherited settings; a path names a settings file."""
    if isinstance(settings, Settings):
        return settings
    if isinstance(settings, str | os.PathLike):
        return load_settings(settings)
    if inherited is None:
        return load_settings(overrides=settings)
    if not settings:
        return inherited
    sections = inherited.model_dump(exclude_unset=True)
    dotted = {f"{section}.{name}": value for section, values in sections.items() for name, value in values.items()}
    kept = {name: value for name, value in dotted.items() if name not in settings}
    return load_settings(overrides=kept | dict(settings))


def as_box(region: str | None, bbox: BoxLike) -> Box | None:
    if isinstance(bbox, Box):
        return bbox
    return choose_box(region, bbox if bbox is None or isinstance(bbox, str) else ",".join(map(str, bbox)))


def as_window(start: TimeLike | None, end: TimeLike | None) -> Window | None:
    if start is None and end is None:
        return None
    if start is None or end is None:
        raise InputError("the start and the end", "go together.", "Give both, or neither.")
    window = Window(as_time(start).floor("s"), as_time(end).floor("s"))
    if window.end <= window.start:
        raise InputError(window, "ends before it begins.", "Give an end later than the start.")
    return window


@dataclass(frozen=True)
class Around:
    """A time and place for which to open weather or traffic, where no imagery or result gives them."""

    extent: Extent
    settings: Settings


@dataclass(frozen=True)
class Download:
    """Files that a provider gave, with the record of what it said and lacked."""

    paths: list[str]
    record: Record
    listed: "ListedScans | None" = None
    """For scans that are only listed so far, and are fetched as they are detected."""
    data: Any = None
    """Weather or traffic with our own names, types and units, which a reader takes in place of the files."""


@dataclass(frozen=True, eq=False)
class Source:
    """Where an input comes from: paths, or an object in memory."""

    content: Any
    """What a reader is given: a list of paths, or the object."""
    download: Download | None = None

    @classmethod
    def of(cls, source: Any) -> "Source":
        if isinstance(source, Download):
            return cls(source.paths if source.data is None else source.data, source)
        items = as_list(source)
        if not items:
            raise InputError("the list of inputs", "is empty.", "Check the path or the pattern that made it.")
        if all(isinstance(item, str | os.PathLike) for item in items):
            return cls([os.fspath(item) for item in items])
        return cls(items if isinstance(source, Iterator) else source)

    @property
    def is_on_disk(self) -> bool:
        return isinstance(self.content, list) and all(isinstance(item, str) for item in self.content)

    @property
    def listed(self) -> "ListedScans | None":
        return self.download.listed if self.download else None

    @property
    def name(self) -> str:
        return name_given(self.download.paths if self.download else self.content)

    @property
    def files(self) -> list[str]:
        if self.download:
            return self.download.paths
        return list(map(from_anywhere, expand(self.content))) if self.is_on_disk else [self.name]

    def new_record(self) -> Record:
        return self.download.record.model_copy(deep=True) if self.download else Record()
