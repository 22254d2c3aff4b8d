"""The 24 problems of the CEC 2006 special session on constrained optimization (Liang et al., 2006).

Variables and constraints are in the order of pagmo's cec2006, and the values agree with it.
"""
