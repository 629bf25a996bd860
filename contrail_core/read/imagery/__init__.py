"""Satellite files in, frames of brightness temperature on the detection grid out."""

from contrail_core.read.imagery.catalogue import find_scans
from contrail_core.read.imagery.description import describe_imagery, is_imagery
from contrail_core.read.imagery.grid_choice import choose_grid
from contrail_core.read.imagery.reading import read_frame
from contrail_core.read.imagery.scan import Scan

__all__ = ["Scan", "choose_grid", "describe_imagery", "find_scans", "is_imagery", "read_frame"]
