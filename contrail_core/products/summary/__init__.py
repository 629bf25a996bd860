"""Answer questions from the stored stretches: which groups of flights left contrails, and did this one."""
