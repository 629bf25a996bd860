"""Scenes with a known answer."""

from contrail_core.simulation.scene import DemoScene, write_demo_scene
from contrail_core.simulation.truth import score_against_truth

__all__ = ["DemoScene", "score_against_truth", "write_demo_scene"]
