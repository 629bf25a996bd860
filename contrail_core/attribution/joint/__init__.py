"""The default method: one probabilistic model of tracks, flights and wind error, fitted to the scene itself."""
