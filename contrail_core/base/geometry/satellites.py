"""Where the geostationary satellites stand, by the names that users and files give them."""

import re

GOES_EAST, GOES_WEST, HIMAWARI, METEOSAT = -75.2, -137.2, 140.7, 0.0

# Patterns for the start of a name, in lower case with one blank between its words and numbers. The first that fits
# holds. Meteosat-8 to -11 have each served at several longitudes, so their numbers alone tell no place.
_STATIONS = {
    r"(goes|g) ?(east|e|16|19)": GOES_EAST,
    r"(goes|g) ?(west|w|17)": GOES_WEST,
    r"(goes|g) 18": -137.0,
    r"himawari|h 0?[89]|ahi": HIMAWARI,
    r"(meteosat|msg|mtg) ?(0+|prime)|mtg|meteosat 12|(meteosat|msg)$": METEOSAT,
    r"gk 2 a|geo kompsat 2 a": 128.2,
}


def longitude_of_satellite(name: str) -> float | None:
    """Degrees east of a satellite named as in `GOES-16`, `G18` or `GOES-EAST-FULL-DISK`; None if it is not known."""
    plain = " ".join(re.findall(r"[a-z]+|\d+", name.lower()))
    return next((longitude for pattern, longitude in _STATIONS.items() if re.match(rf"({pattern})\b", plain)), None)


def parse_satellite(text: str) -> float:
    """Degrees east, from a satellite's name or a longitude such as `-75.2` or `75.2W`. Raises ValueError otherwise."""
    if (longitude := longitude_of_satellite(text)) is not None:
        return longitude
    number = re.fullmatch(r"([+-]?\d+(?:[.,]\d+)?)\s*°?\s*([ew]?)", text.strip().lower().replace("\u2212", "-"))
    if number and abs(degrees := float(number[1].replace(",", "."))) <= 360:
        east = -abs(degrees) if number[2] == "w" else degrees
        return east if abs(east) <= 180 else (east + 180) % 360 - 180
    raise ValueError("not goes-east, goes-west, himawari, meteosat or a longitude in degrees east")
