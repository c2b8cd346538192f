"""The search over the vertices of a polyhedron, in compiled code."""
