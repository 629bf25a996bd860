"""pycontrails' CoCiP (Schumann 2012) on the stretches: as the weather has it, and held to what was seen."""

from contrail_core.observation.cocip.run import model_whole_life, predict_cocip

__all__ = ["model_whole_life", "predict_cocip"]
