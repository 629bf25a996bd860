"""Scenes with a known answer."""

from contrail_core.simulation.kilometres import score_kilometres
from contrail_core.simulation.outbreak import DENSE, EUROPE_BOX, MODERATE, VERY_DENSE, Outbreak, simulate_outbreak
from contrail_core.simulation.scene import DemoScene, write_demo_scene
from contrail_core.simulation.truth import score_against_truth

__all__ = [
    "DENSE",
    "EUROPE_BOX",
    "MODERATE",
    "VERY_DENSE",
    "DemoScene",
    "Outbreak",
    "score_against_truth",
    "score_kilometres",
    "simulate_outbreak",
    "write_demo_scene",
]
