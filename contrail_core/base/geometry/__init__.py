"""Places, times, heights and how a satellite sees them."""
