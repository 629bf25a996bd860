"""The command that runs a day again. None is given unless it can work as it is printed."""

import glob
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from contrail_core.base.geometry.extent import Window, iso
from contrail_core.base.ledger import KINDS
from contrail_core.read.paths import is_url

_FILE_FLAGS = (*(f"--{kind}" for kind in KINDS), "--config")


class Mending(NamedTuple):
    command: str = ""
    advice: str = ""  # what to do where there is no command


def mend(
    url: str, day: date, windows: Sequence[Window], options: Mapping[date, Sequence[str]], is_damaged: bool
) -> Mending:
    """`windows` are those of the day's partitions. `options` are by day, and empty for one that no flow made whole."""
    if day not in options:
        nearest = min((it for it in options if options[it]), key=lambda other: abs(other - day), default=None)
        own = options[nearest] if nearest else ()
        # Files that serve one day alone are that day's. Those that serve several are an archive.
        uses = Counter(file for words in options.values() for file in set(_files(words)))
        if flags := dict.fromkeys(flag for flag, path in _files(own) if uses[flag, path] < 2 and flag != "--config"):
            return Mending(advice=f"Run it with contrail backfill, and give its own {', '.join(flags)}.")
    else:
        own = options[day]
    if not own:
        return Mending(advice="Run it with contrail run, or as you made the store.")
    if gone := [path for _, path in _files(own) if not (is_url(path) or Path(path).exists() or glob.glob(path))]:  # noqa: PTH207
        return Mending(advice=f"It was run with {gone[0]}, which is gone. Run it again with contrail backfill.")
    whole = Window(windows[0].start, windows[-1].end) if windows else Window.of_day(day)
    if whole == Window.of_day(day):
        words = ["backfill", "--from", str(day), "--to", str(day), "--out", url, *own, *["--force"] * is_damaged]
    else:
        words = ["run", "--start", iso(whole.start), "--end", iso(whole.end), "--out", url, *own]
    return Mending(shlex.join(["contrail", *words]))


def _files(options: Sequence[str]) -> list[tuple[str, str]]:
    return [(flag, path) for flag, path in pairwise(options) if flag in _FILE_FLAGS]
