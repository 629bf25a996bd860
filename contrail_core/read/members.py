"""Go through all files that a user named, past those in folders and archives that hold something else."""

from collections.abc import Callable, Sequence

from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.operation import LimitSettings
from contrail_core.read.archives import Member, group_split_archives, unpack
from contrail_core.read.paths import WrongKindError, expand, is_url, is_zarr, name_files


def read_members(paths: Sequence[str], read: Callable[[Member], None], limits: LimitSettings, ledger: Ledger) -> None:
    """Call `read` on each file, and on each member of an archive, once."""
    used, others = set(), []
    for parts in group_split_archives(expand(paths)):
        refused: list[WrongKindError] = []
        try:
            if not is_url(parts[0]) and is_zarr(parts[0]):
                raise WrongKindError(parts[0], "is a Zarr store, not a table.", "Give another file.")
            for member in unpack(parts, limits):
                try:
                    read(member)
                    used.add(parts[0])
                except WrongKindError as error:
                    refused.append(error.with_traceback(None))
        except WrongKindError as error:
            refused.append(error)
        if refused and parts[0] not in used and parts[0] in map(str, paths):
            raise refused[0]
        others += refused
    report_others(name_files(paths), bool(used), others, ledger)


def report_others(path: str, used: bool, others: Sequence[WrongKindError], ledger: Ledger) -> None:
    """Warn of files of another kind; if there was nothing else, stop."""
    if not used:
        raise others[0] if others else WrongKindError(path, "is an empty archive.", "Download it again.")
    if others:
        ledger.warn(f"Passed over {name_files([error.source for error in others])}; the first {others[0].cause}")
