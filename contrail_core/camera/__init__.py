"""Ground cameras, after Schumann et al. (2013). Equation numbers are that paper's."""
