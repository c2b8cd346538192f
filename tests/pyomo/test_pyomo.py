import json
import subprocess
import sys

import numpy as np
import pyomo.environ as pe
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port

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
    with pytest.warns(UserWarning, match=r"\['crash_method'\] are ignored"):
        run(model, options={"crash_method": "none"})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda m: pe.Objective(expr=m.x), "more is an objective"),
        (lambda m: Disjunction(expr=[[m.x == 1], [m.x == 2]]), "more.* is an active Disjunct"),
        (lambda m: pe.SOSConstraint(var=m.pair, sos=1), "more is an active SOSConstraint"),
        (lambda m: pe.LogicalConstraint(expr=~m.flag), "more is an active LogicalConstraint"),
        (lambda m: Arc(source=m.outlet, destination=m.inlet), "more is an active Arc"),
        (
            lambda m: Complementarity(expr=complements(pe.inequality(0, m.z, m.y), m.z - 5)),
            "more has the bound y",
        ),
        (lambda m: Complementarity(expr=complements(m.y == 1, m.z == 1)), "more has two equations"),
        (lambda m: pe.Constraint(expr=m.three == 4), "more has no free variable, and does not hold"),
        (lambda m: pe.Constraint(rule=lambda _: pe.Constraint.Infeasible), "more"),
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
    model.pair, model.flag, model.three = pe.Var([0, 1]), pe.BooleanVar(), pe.Var()
    model.three.fix(3)
    model.outlet, model.inlet = Port(initialize={"flow": model.y}), Port(initialize={"flow": model.z})
    model.more = make(model)
    with pytest.raises(ValueError, match=message):
        run(model)


def test_model_that_was_never_built():
    with pytest.raises(ValueError, match="create_instance"):
        run(pe.AbstractModel())


@pytest.mark.parametrize(
    ("first", "second", "x"),
    [
        (lambda x: x >= 0, lambda x: x - 2 == 0, 2),
        (lambda x: x + 2 == 0, lambda x: x >= 0, -2),
        (lambda x: pe.inequality(0, x, np.inf), lambda x: x - 5, 5),
        (lambda x: x + 5, lambda x: pe.inequality(0, x, np.inf), 0),
        (lambda x: pe.inequality(-np.inf, x, 3), lambda x: x - 5, 3),
        (lambda x: x - 5, lambda x: pe.inequality(-np.inf, x, np.inf), 5),
    ],
)
def test_forms_that_pyomo_passes_to_path(first, second, x):
    model = with_condition(first, second)
    model.fixed = pe.Var([0, 1], initialize=0.3)
    model.fixed.fix()
    model.same = pe.Constraint(expr=model.fixed[0] == model.fixed[1])
    model.trivial = pe.Constraint(rule=lambda _: pe.Constraint.Feasible)
    assert pe.check_optimal_termination(run(model))
    assert model.x() == pytest.approx(x)


def test_interface_of_pyomo_s_solvers(tmp_path, capsys):
    model, solver = with_condition(lambda x: x >= 0, lambda x: x**3 >= 1000), pe.SolverFactory("htp")
    solver.set_options("major_iteration_limit=1 convergence_tolerance=1e-8 output=no")
    assert solver.solve(model).solver.termination_condition == "maxIterations"
    results = solver.solve(model, options_string="major_iteration_limit=500", logfile=tmp_path / "log")
    model.solutions.store_to(results)
    assert results.solution(0).variable["x"]["Value"] == pytest.approx(10)
    assert results.solver.time > 0
    assert "verified" in (tmp_path / "log").read_text()
    assert capsys.readouterr().out == ""


def test_pyomo_s_command(tmp_path):
    (tmp_path / "model.py").write_text(
        "from pyomo.environ import *\nfrom pyomo.mpec import *\n"
        "model = ConcreteModel()\nmodel.x = Var()\n"
        "model.c = Complementarity(expr=complements(model.x <= 0, model.x <= -2))\n"
    )
    options = (
        '--solver-options="lemke_start=automatic output=yes"',
        "--symbolic-solver-labels",
        "--file-determinism=2",
    )
    command = "-m", "pyomo.scripting.pyomo_main", "solve", "--solver=htp", "--results-format=json", *options
    subprocess.run([sys.executable, *command, "model.py"], cwd=tmp_path, check=True, capture_output=True)
    assert json.loads((tmp_path / "results.json").read_text())["Solution"][1]["Variable"] == {
        "x": {"Value": -2}
    }


@pytest.mark.parametrize("fixed_first", [True, False])
def test_fixed_variable_that_is_not_paired_keeps_its_condition(fixed_first):
    model = pe.ConcreteModel()
    model.a, model.b = pe.Var(initialize=2), pe.Var(initialize=5)
    model.a.fix()
    model.c = Complementarity(expr=complements(*[model.a >= 0, model.b >= 0][:: 1 if fixed_first else -1]))
    assert pe.check_optimal_termination(run(model, suffixes=[]))
    assert model.b.value == 0


def test_constraint_inside_a_condition_counts():
    model = with_condition(lambda x: x >= 0, lambda x: x >= 2)
    model.y = pe.Var()
    model.c.inner = pe.Constraint(expr=model.y == 3 * model.x)
    assert pe.check_optimal_termination(run(model))
    assert model.y.value == pytest.approx(6)


def test_usual_questions_to_a_solver():
    solver = pe.SolverFactory("htp")
    assert (solver.warm_start_capable(), solver.has_capability("integer")) == (True, False)
    with pytest.warns(UserWarning, match="suffixes"):
        run(with_condition(lambda x: x >= 0, lambda x: x >= 2), suffixes=["dual"])
