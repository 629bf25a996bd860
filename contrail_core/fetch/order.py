"""What a provider is asked for."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from contrail_core.base.errors import InputError, ProviderError
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.fetch.cache import Cache

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Order:
    """One input of a run. `window` is the run's `own` window together with the margins before and after it."""

    window: Window
    own: Window
    box: Box
    cache: Cache
    settings: Settings
    ledger: Ledger
    client: "Client | None" = None  # whose workers may do the fetching

    @contextmanager
    def going_on_unless_needed(self, needed_for: Sequence[Window]) -> Iterator[None]:
        """Wrap a download, without which these times have no data. If none is the run's own, a failure warns."""
        try:
            yield
        except (InputError, ProviderError) as error:
            if any(map(self.own.overlaps, needed_for)):
                raise
            instead = "without a part of its margin" if needed_for else "with what the cache has"
            self.ledger.warn(f"The run goes on {instead}. {error.source}: {error.cause}")
