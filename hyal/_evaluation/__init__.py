"""From points to values: the evaluators, and the gate that every evaluation passes."""
