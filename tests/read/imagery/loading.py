"""The steps from paths to a frame, as a run takes them."""

from contrail_core.base.frame import ASH_BANDS
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.read.imagery import choose_grid, find_scans, read_frame


def scans_in(*paths, ledger=None, window=None, settings=None):
    return find_scans([str(path) for path in paths], ASH_BANDS, settings or Settings(), ledger or Ledger(), window)


def first_frame(path, box=None, optional_bands=(), **sections):
    settings = Settings(**sections)
    scans = find_scans([str(path)], ASH_BANDS, settings, Ledger(), optional_bands=optional_bands)
    return read_frame(scans[0], choose_grid(scans, box, settings), ASH_BANDS, settings, optional_bands)
