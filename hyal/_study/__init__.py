"""Problems x solvers x starts: planning the runs, storing them, and judging them."""
