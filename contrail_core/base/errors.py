"""Failures that a user can act on. The command line prints them without a traceback."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from contrail_core.base.urls import without_secrets


class ContrailError(Exception):
    """Names where the trouble is, what it is, and what to do about it."""

    exit_code = 1

    def __init__(self, source: object, cause: str, cure: str) -> None:
        self.source, self.cause, self.cure = without_secrets((str(source), cause, cure))
        super().__init__(self.source, self.cause, self.cure)

    def __str__(self) -> str:
        return f"{self.source}: {self.cause}\n{self.cure}"


class InputError(ContrailError):
    """A file, option or setting cannot be used, and trying again will not help."""

    exit_code = 2


class ProviderError(ContrailError):
    """A provider kept failing; a later try may work."""


class DaysFailedError(ContrailError):
    """Some days of a backfill failed, after all the others had their turn."""

    @classmethod
    def listing(cls, failures: dict[str, Exception], total: int) -> "DaysFailedError":
        lines = "".join(f"\n  {day}: {' '.join(str(error).split()) or repr(error)}" for day, error in failures.items())
        failed = cls(
            f"{len(failures)} of {total} days failed", lines, "Mend that and run again; finished days are skipped."
        )
        if all(isinstance(error, InputError) for error in failures.values()):
            failed.exit_code = InputError.exit_code
        return failed


def name_nearest_words(word: str, known: Iterable[str]) -> str:
    """The start of a cure for an unknown name; empty if nothing is like it."""
    nearest = difflib.get_close_matches(word, list(known), n=3, cutoff=0.5)
    return f"Did you mean {' or '.join(nearest)}? " if nearest else ""


def name_some(names: Sequence[object], most: int = 5) -> str:
    """As in "a, b and 3 more"."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


@contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Wrap the import of an optional dependency, so that its absence names the extra to install."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            purpose,
            f"needs the package {error.name}, which is not installed.",
            f'Install the "{extra}" extra: pip install ".[{extra}]" in a clone of contrail-pipeline.',
        ) from error
