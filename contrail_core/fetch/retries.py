"""Try again after what may pass, and after nothing else."""

import contextvars
import logging
import random
import ssl
from collections.abc import Callable, Iterable, Mapping
from email.utils import parsedate_to_datetime
from time import time
from typing import TypeVar

import tenacity

from contrail_core.base.errors import ProviderError
from contrail_core.base.settings import Settings
from contrail_core.base.settings.providers import ProvidersSettings
from contrail_core.base.workers import spread
from contrail_core.fetch.credentials import redact

logger = logging.getLogger(__name__)
logger.setLevel(logging.INFO)  # also on a worker, which passes these lines on to the run

PASSING_STATUSES = frozenset({408, 429, 500, 502, 503, 504})
_SHORT_TIMEOUT_S = 10.0

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class PassingFault(Exception):
    """A failure that another try may not meet. `wait_s` is the pause that the provider asked for."""

    def __init__(self, what: object, wait_s: float = 0.0) -> None:
        super().__init__(redact(what) or type(what).__name__)
        self.wait_s = wait_s


def asked_wait_s(headers: Mapping[str, str]) -> float:
    text = headers.get("retry-after") or headers.get("x-rate-limit-retry-after-seconds") or "0"
    try:
        return max(float(text) if text[0].isdigit() else parsedate_to_datetime(text).timestamp() - time(), 0.0)
    except ValueError:
        return 0.0


def is_bad_certificate(error: BaseException | None) -> bool:
    """Clients report it as a lost connection, but no further try would mend it."""
    while error and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    return error is not None


def impatient(settings: Settings) -> Settings:
    """Settings for a question that need not be answered: one try, and a short wait."""
    return settings.with_values("providers", attempts=1, timeout_s=min(_SHORT_TIMEOUT_S, settings.providers.timeout_s))


def retry(action: Callable[[], Outcome], provider: str, limits: ProvidersSettings) -> Outcome:
    """Call `action` until it raises no PassingFault, with jittered exponential backoff."""

    def fault(state: tenacity.RetryCallState) -> PassingFault:
        return state.outcome.exception()  # type: ignore[union-attr, return-value]

    def pause_s(state: tenacity.RetryCallState) -> float:
        backoff_s = limits.first_retry_wait_s * 2 ** min(state.attempt_number - 1, 30) * random.uniform(1, 1.25)
        return max(min(backoff_s, limits.max_retry_wait_s), fault(state).wait_s)

    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(PassingFault),
        wait=pause_s,
        stop=lambda state: state.attempt_number >= limits.attempts or fault(state).wait_s > limits.max_retry_wait_s,
        before_sleep=lambda state: logger.info(
            "%s: %s; trying again in %.0f s", provider, fault(state), state.upcoming_sleep
        ),
        reraise=True,
    )
    try:
        return retrying(action)
    except PassingFault as last:
        when = f"in {last.wait_s:.0f} s, as it asks" if last.wait_s > limits.max_retry_wait_s else "later"
        cure = f"Run again {when}; finished downloads are kept. `contrail doctor` checks the connection."
        failing = "keeps failing" if limits.attempts > 1 else "cannot be reached"
        raise ProviderError(provider, f"{failing}: {last}.", cure) from None


def in_parallel(action: Callable[[Item], Outcome], items: Iterable[Item], threads: int) -> list[Outcome]:
    """Each call gets the caller's context, which tells the flow what run a log line belongs to."""
    context = contextvars.copy_context()
    return list(spread(lambda item: context.copy().run(action, item), items, threads=threads))
