"""The detectors by name. Each is imported only when it is asked for."""

from contrail_core.base.errors import InputError
from contrail_core.base.settings import Settings
from contrail_core.detection.interface import Detector


def make_detector(settings: Settings) -> Detector:
    detection = settings.detection
    if detection.detector == "network":
        from contrail_core.detection.network import NetworkDetector

        return NetworkDetector(detection.model)
    if detection.model is not None:
        raise InputError(
            detection.model,
            f"is a network, which the {detection.detector} detector does not use.",
            "Leave out either --model or --detector.",
        )
    if detection.detector == "duda":
        from contrail_core.detection.duda import DudaDetector

        return DudaDetector(detection.duda_day_sensitivity, detection.duda_night_sensitivity, detection.duda_widen)
    from contrail_core.detection.mannstein import MannsteinDetector

    return MannsteinDetector(detection)
