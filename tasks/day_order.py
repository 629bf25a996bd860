"""Days that run at once publish in their order, since each takes over contrail ids from the one beside it."""

import threading
from collections.abc import Sequence
from datetime import date


class Turn:
    """One run's place among those that run at once. They also take turns at `writing` the store and its site."""

    def __init__(self, before: "Turn | None" = None, waits: bool = False) -> None:
        self.writing: threading.Lock = before.writing if before else threading.Lock()
        self.ended = threading.Event()
        self._earlier = before.ended if before and waits else None

    def wait_for_earlier_day(self) -> None:
        if self._earlier:
            self._earlier.wait()


def turns_of(days: Sequence[date]) -> list[Turn]:
    """The days must be started in the order given, or one could wait for another that never starts."""
    turns: list[Turn] = []
    for number, day in enumerate(days):
        turns.append(Turn(turns[-1], waits=abs(day - days[number - 1]).days == 1) if turns else Turn())
    return turns
