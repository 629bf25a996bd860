"""From a frame to separate contrails."""
