"""How much each sighting and each contrail warms or cools the Earth."""

from contrail_core.observation.warming.energy import add_warming

__all__ = ["add_warming"]
