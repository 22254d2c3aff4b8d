"""Steps that change integer variables: moves, dives on the relaxation, and MILPs on linearizations."""
