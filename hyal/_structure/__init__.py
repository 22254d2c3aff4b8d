"""What a graph shows of a problem: linear rows, implied bounds, and variables that others define."""
