import numpy as np
import pyomo.environ as pe
import pytest
from pyomo.mpec import Complementarity, complements

import htp_numba.pyomo  # noqa: F401
from htp_numba.pyomo._translation import Translation


def run(model, **options):
    return pe.SolverFactory("htp").solve(model, **options)


def with_condition(first, second, start=1.0, **bounds):
    model = pe.ConcreteModel()
    model.x = pe.Var(initialize=start, **bounds)
    model.c = Complementarity(expr=complements(first(model.x), second(model.x)))
    return model


@pytest.mark.parametrize(
    ("first", "second", "x"),
    [
        (lambda x: x >= 0, lambda x: x >= 2, 2),
        (lambda x: x >= 3, lambda x: x**3 >= 8, 3),
        (lambda x: x <= 1, lambda x: x**3 <= 8, 1),
        (lambda x: x <= 5, lambda x: pe.exp(x) <= 1, 0),
        (lambda x: 8 - x**3 <= 0, lambda x: x >= 0, 2),
        (lambda x: 2 * x >= x + 4, lambda x: x**3 >= 8, 4),
        (lambda x: pe.inequality(0, x, 1), lambda x: x - 2, 1),
        (lambda x: x + 2, lambda x: pe.inequality(0, x, 1), 0),
        (lambda x: pe.inequality(0, 2 * x, 1), lambda x: x**3 - 8, 0.5),
        (lambda x: (0, x, 5), lambda x: x - 2, 2),
        (lambda x: x**3 == 8, lambda x: x, 2),
        (lambda x: x, lambda x: x**3 == 8, 2),
    ],
)
def test_forms_of_a_condition(first, second, x):
    model = with_condition(first, second)
    assert pe.check_optimal_termination(run(model))
    assert model.x() == pytest.approx(x, abs=1e-9)


def test_blocks_parameters_and_fixed_variables():
    model = pe.ConcreteModel()
    model.price, model.tax = pe.Var(initialize=1, bounds=(0.01, None)), pe.Var(initialize=0)
    model.tax.fix(1)
    model.cost = pe.Param([0, 1], initialize={0: 1, 1: 9}, mutable=True)

    def firm(block, k):
        block.made = pe.Var(within=pe.NonNegativeReals)
        block.margin = pe.Expression(expr=model.cost[k] + model.tax + block.made**2 - model.price)
        block.profit = Complementarity(expr=complements(block.made >= 0, block.margin >= 0))

    model.firm = pe.Block([0, 1], rule=firm)
    model.market = pe.Constraint(expr=sum(model.firm[k].made for k in (0, 1)) == 12 / model.price)
    model.unused = pe.Constraint(expr=model.price == 0)
    model.unused.deactivate()
    names = [component.name for component in model.component_objects()]
    assert pe.check_optimal_termination(run(model))
    assert [model.firm[0].made(), model.firm[1].made(), model.price()] == pytest.approx([2, 0, 6])
    model.cost[0] = 10
    assert pe.check_optimal_termination(run(model))
    assert model.firm[1].made() > model.firm[0].made()
    assert [component.name for component in model.component_objects()] == names


def test_derivatives_are_exact():
    model = pe.ConcreteModel()
    x = model.x = pe.Var(range(2), initialize={0: 0.3, 1: 0.7})
    functions = [
        "exp",
        "log",
        "log10",
        "sqrt",
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "atanh",
    ]
    total = sum(getattr(pe, name)(x[0] * x[1]) for name in functions)
    model.a = pe.Constraint(expr=total + pe.acosh(1 + x[1]) == 0)
    model.b = pe.Constraint(expr=x[0] ** x[1] - abs(x[0] - x[1]) / (2 ** x[1] - 3 * x[0]) == 1)
    problem = Translation(model)
    assert sorted(abs(problem.F(problem.start))) == pytest.approx(
        sorted([abs(model.a()), abs(model.b() - 1)])
    )
    differences = [
        (problem.F(problem.start + h) - problem.F(problem.start - h)) / 2e-6 for h in 1e-6 * np.eye(2)
    ]
    np.testing.assert_allclose(problem.jacobian(problem.start).toarray().T, differences, rtol=1e-7)


def test_own_bound_excuses_no_equation():
    results = run(with_condition(lambda x: x**3 == 8, lambda x: x, bounds=(0, 1)))
    assert not pe.check_optimal_termination(results)
    assert "c with x" in results.solver.message


def test_failures_name_the_component():
    linear = run(with_condition(lambda x: x >= 0, lambda x: -1 - x >= 0)).solver
    assert linear.termination_condition == pe.TerminationCondition.infeasible
    assert linear.message == "These cannot hold together: c."
    nonlinear = run(with_condition(lambda x: x >= 0, lambda x: -1 - x**2 >= 0)).solver
    assert nonlinear.termination_condition == pe.TerminationCondition.other
    assert "furthest from met are c " in nonlinear.message


def test_conventions(capsys):
    model = with_condition(lambda x: x >= 0, lambda x: x**3 >= 8, start=50)
    results = run(model, load_solutions=False)
    assert (model.x(), capsys.readouterr().out) == (50, "")
    for options, condition in (
        ({"timelimit": 0}, "maxTimeLimit"),
        ({"options": {"max_iter": 1}}, "maxIterations"),
    ):
        assert run(model, load_solutions=False, **options).solver.termination_condition == condition
    model.solutions.load_from(results)
    assert model.x() == pytest.approx(2)
    with pe.SolverFactory("htp") as solver:
        solver.options["tol"] = 1e-6
        solver.solve(model, tee=True)
    assert "verified" in capsys.readouterr().out
    with pytest.raises(ValueError, match=r"unknown options \['crash_method'"):
        run(model, options={"crash_method": "none"})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda m: pe.Objective(expr=m.x), "more is an objective"),
        (lambda m: pe.Constraint(expr=m.x <= 3), "more is an inequality"),
        (lambda m: pe.Constraint(expr=m.x == 3), "not square.*more"),
        (lambda m: pe.Constraint(expr=m.y + m.z == 3), "not square.*Left over: [yz]"),
        (lambda m: pe.Constraint(expr=m.k == 3), "k is an integer"),
        (lambda m: pe.Constraint(expr=pe.floor(m.y) == 3), "more cannot be used: the function floor"),
        (lambda m: pe.Constraint(expr=pe.log(m.y) == 3), "more is not finite at the start"),
        (
            lambda m: Complementarity(expr=complements(m.y >= 0, m.y)),
            "more must have exactly two finite bounds",
        ),
    ],
)
def test_bad_model_is_named(make, message):
    model = with_condition(lambda x: x >= 0, lambda x: x >= 2)
    model.y, model.z, model.k = pe.Var(), pe.Var(), pe.Var(within=pe.Integers)
    model.more = make(model)
    with pytest.raises(ValueError, match=message):
        run(model)
