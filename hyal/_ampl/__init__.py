"""AMPL's files: a model comes as .nl, and its answer goes back as .sol."""
