"""Answer questions from the stored minutes of flight: which groups of flights left contrails, and did this one."""
