"""The primal-dual active set method for P-matrices, and its starts."""
