"""What the site's search knows of each flight, in files that a page can load without a server.

A year of a continent has ten million flights, so a search loads one shard of each month. A shard has one line for each
day, also where none of the day's flights fall into it: the search can then tell which days its answer covers.
"""

from collections.abc import Mapping

import pandas as pd

from contrail_core.products.report.payload import compress, pack_flights, pack_totals
from contrail_core.products.report.site.folder import Folder

SHARDS = 61
PREFIX_LETTERS = 4  # names that begin alike lie in one shard, so that the beginning of a name can be searched for


def pack_shards(flights: pd.DataFrame) -> list[str]:
    """A day's part of each shard. A flight lies in the shard of its callsign and in that of its address."""
    by_callsign = flights.callsign.mask(flights.callsign == "", flights.flight_id).map(_shard_of)
    by_address = flights.icao24.map(_shard_of)
    parts = (flights[(by_callsign == shard) | (by_address == shard)] for shard in range(SHARDS))
    return [compress(pack_flights(part) | pack_totals(part)) for part in parts]


def replace_days(folder: Folder, parts_by_day: Mapping[str, list[str] | None]) -> None:
    """Put each day's parts into the shards of its month, or with None take the day out."""
    for month in {day[:7] for day in parts_by_day}:
        names = [f"search/{month}/{shard}.js" for shard in range(SHARDS)]
        changed = {day: parts for day, parts in parts_by_day.items() if day.startswith(month)}
        replaced = tuple(_line_start(day) for day in changed)
        stored, files = folder.read(names), {}
        for shard, name in enumerate(names):
            lines = [line for line in stored.get(name, b"").decode().splitlines() if not line.startswith(replaced)]
            lines += [f'{_line_start(day)}{shard},"{parts[shard]}");' for day, parts in changed.items() if parts]
            files[name] = "\n".join(sorted(lines)).encode()
        folder.write(files)


def _line_start(day: str) -> str:
    return f'addFlights("{day}",'


def _shard_of(name: str) -> int:
    """As `shardOf` in site/search.js. A flight without that name lies in none."""
    letters, shard = "".join(name.split()).lower()[:PREFIX_LETTERS], 0
    for letter in letters:
        shard = (31 * shard + ord(letter)) % SHARDS
    return shard if letters else -1
