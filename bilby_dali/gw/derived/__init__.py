"""bilby's derived parameters for a table of samples, with the same names and values at far less cost."""
