"""Training of the contrail network. The only package that imports torch."""
