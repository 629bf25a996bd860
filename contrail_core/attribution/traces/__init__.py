"""Look along each flight's trace in the images themselves. docs/outbreaks.md explains the method."""
