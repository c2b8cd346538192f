"""Coulomb friction, in the time of products with W."""

from htp_numba import solve_contact

from . import families
from .measuring import ratio, sized, with_unit


class Cones:
    param_names = ("contacts", "tol")
    params = sized(((20, 200, 2000), (1e-4, 1e-9)), ((20,), (1e-9,)))

    @with_unit("products")
    def track_products(self, contacts: int, tol: float) -> float:
        W, q, mu = families.spheres(contacts)
        if not solve_contact(W, q, mu, tol=tol).success:
            raise RuntimeError("the problem was not solved")
        return ratio(lambda: solve_contact(W, q, mu, tol=tol), lambda: W @ q)
