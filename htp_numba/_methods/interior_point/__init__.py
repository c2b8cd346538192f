"""Mehrotra's predictor-corrector method, for M that is monotone in some units.

Each finite bound has a slack s and a multiplier z, and w is the signed sum of a variable's
multipliers. Every step has a small proximal term, which keeps x bounded where the solutions are not.

Wright, "Primal-Dual Interior-Point Methods", 1997, chapters 8 and 10. Schwan, Jiang, Kuhn and Jones,
"PIQP: A Proximal Interior-Point Quadratic Programming Solver", 2023.
"""
