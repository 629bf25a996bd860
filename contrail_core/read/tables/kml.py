"""The timed points of a KML file, as Flightradar24 and FlightAware write a flight."""

import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import ElementTree

from contrail_core.base.errors import InputError
from contrail_core.read.archives import Member
from contrail_core.read.paths import WrongKindError
from contrail_core.read.tables.records import Record


def looks_like_kml(head: bytes) -> bool:
    return b"<kml" in head.replace(b"\0", b"")


def read_tracks(member: Member) -> list[Record]:
    """A document with `positions` for each placemark that holds a track, and one for all points with a time stamp."""
    try:
        root = ElementTree.parse(member.stream).getroot()
    except (ParseError, ValueError) as error:
        raise InputError(member.name, f"is cut off or is not valid KML ({error}).", "Download it again.") from error
    tracks: list[Record] = []
    points: list[Record] = []
    for placemark in root.iterfind(".//{*}Placemark"):
        if times := _texts(placemark, ".//{*}Track/{*}when"):
            positions = list(map(_position, times, _texts(placemark, ".//{*}Track/{*}coord")))
            tracks.append({"callsign": _callsign(placemark.findtext("{*}name", "")), "positions": positions})
        else:
            times = _texts(placemark, "{*}TimeStamp/{*}when")
            points += map(_position, times, _texts(placemark, ".//{*}Point/{*}coordinates"))
    if not tracks and not points:
        cure = "Export the track with its times, or as CSV."
        raise WrongKindError(member.name, "is KML, but has no point with a time.", cure)
    return tracks or [{"callsign": _callsign(root.findtext("{*}Document/{*}name", "")), "positions": points}]


def _texts(element: Element, path: str) -> list[str]:
    return [(found.text or "").strip() for found in element.iterfind(path)]


def _position(time: str, coordinates: str) -> Record:
    return {"time": time} | dict(zip(("lon", "lat", "altitude_m"), re.split(r"[,\s]+", coordinates), strict=False))


def _callsign(name: str) -> str | None:
    """Flightradar24 names a flight by its number and its callsign, as in `BA117/BAW117`."""
    found = re.fullmatch(r"(?:.*/)?([A-Z][A-Z0-9]{2,7})", name.strip())
    return found[1] if found else None
