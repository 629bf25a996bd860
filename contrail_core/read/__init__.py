"""Read users' imagery, weather, traffic, lines and masks, each kind into one shape."""
