"""Read contrails that were detected elsewhere, or exported earlier: lines or polygons, in GeoJSON or in a table."""

from contrail_core.read.detections.reading import describe_detections, read_detections

__all__ = ["describe_detections", "read_detections"]
