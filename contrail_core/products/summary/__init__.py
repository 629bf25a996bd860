"""Which groups of flights left contrails, by the stored stretches, and how large a trial must be."""
