"""A Pyomo solver for complementarity models. Importing this module registers it as "htp".

>>> import htp_numba.pyomo
>>> import pyomo.environ as pe
>>> from pyomo.mpec import Complementarity, complements
>>> model = pe.ConcreteModel()
>>> model.x = pe.Var(initialize=1)
>>> model.c = Complementarity(expr=complements(model.x >= 0, model.x**2 >= 4))
>>> results = pe.SolverFactory("htp").solve(model)
>>> pe.check_optimal_termination(results), round(model.x(), 9)
(True, 2.0)
"""

try:
    from pyomo.opt import SolverFactory
except ImportError as error:
    raise ImportError('htp_numba.pyomo needs Pyomo: pip install ".[pyomo]"') from error

from ._solver import HtpSolver as _HtpSolver

__all__: list[str] = []

SolverFactory.register("htp", doc="htp_numba, for complementarity problems")(_HtpSolver)
