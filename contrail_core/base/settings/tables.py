"""Settings that settle what a table leaves open. None is needed for a file that speaks for itself."""

import codecs
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import field_validator

from contrail_core.base.settings.section import Section


class TablesSettings(Section):
    encoding: str | None = None
    """Code page of text that is not Unicode, such as cp1250. By default cp1252, with a warning."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, for a table in which 1,234 or 1.234 could be read either way."""
    date_order: Literal["day-first", "month-first"] | None = None
    """How to read 01/02/2024, for a table in which no date settles it."""
    time_zone: str | None = None
    """Zone of times that carry no offset, such as Europe/Paris. By default UTC."""
    columns: dict[str, str] = {}  # noqa: RUF012
    """Headers that are not recognised by themselves, as in {"lat": "Breite"}."""

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
            return name and codecs.lookup(name).name
        except LookupError:
            raise ValueError("not a known encoding, such as cp1250 or mac-roman") from None

    @field_validator("time_zone")
    @classmethod
    def _check_zone(cls, name: str | None) -> str | None:
        try:
            return name and ZoneInfo(name).key
        except (KeyError, OSError):
            raise ValueError("not a known zone, such as Europe/Paris") from None
