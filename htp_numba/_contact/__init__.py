"""Frictional contact with Coulomb's cones: w = W x + q, with the normal entry of each contact first."""
