"""Satellite files in, frames of brightness temperature on the detection grid out."""

from contrail_core.sources.imagery.catalogue import find_scans
from contrail_core.sources.imagery.description import describe_imagery, is_imagery
from contrail_core.sources.imagery.grid_choice import choose_grid
from contrail_core.sources.imagery.reading import read_frame
from contrail_core.sources.imagery.scan import Scan

__all__ = ["Scan", "choose_grid", "describe_imagery", "find_scans", "is_imagery", "read_frame"]
