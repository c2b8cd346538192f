"""Which rows and variables are connected by the terms of M x, found with a union-find structure."""

import numpy as np

from .._compile import Flags, Floats, Indices, helper, intp, largest_magnitude, link
from .._matrix.base import Operand, Terms
from .._matrix.primitives import Storage, inner_rows, new_operand, prepare, row_terms
from .box import at_bound, bounds, origin_of, violation
from .lcp import NEGLIGIBLE, TIGHT, Lcp, Point, load_of

_UNSEEN, _ON_PATH, _FINISHED = range(3)


@helper
def root_of(parents: Indices, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@helper
def join(parents: Indices, a: int, b: int) -> int:
    """Unite the sets of a and b under the larger root. Return 1 if they were apart, and else 0."""
    a, b = root_of(parents, a), root_of(parents, b)
    parents[a if a < b else b] = b if a < b else a
    return intp(a != b)


@helper
def term_scratch(matrix: Storage, x: Floats) -> tuple[Indices, Indices, Operand, Terms]:
    """A set for each variable and a last one for q; x's support; and what `row_terms` needs."""
    n, nodes = len(x), len(x) + inner_rows(matrix) + 1
    parents, support = np.empty(nodes, np.intp), np.empty(n, np.intp)
    operand, count = new_operand(matrix, n), 0
    for node in range(nodes):
        parents[node] = node
    for j in range(n):
        support[count] = j
        count += x[j] != 0.0
    prepare(matrix, x, operand)
    return parents, support[:count], operand, Terms(np.empty(nodes, np.intp), np.empty(nodes))


@helper
def is_binding(lcp: Lcp, point: Point, i: int) -> bool:
    """Whether row i has a part in making x what it is: q alone does not outweigh its other terms."""
    (lower, upper), x, w = bounds(lcp.box, i), point.x[i], point.w[i]
    is_slack = (x == origin_of(lcp.box, i)) & (violation(x, w, lower, upper) == 0.0)
    in_favour = abs(lcp.q[i]) if (lcp.q[i] > 0.0) == (w > 0.0) else 0.0
    needs_no_help = point.scale[i] - 2.0 * in_favour < (1.0 + NEGLIGIBLE) * abs(w)
    return (lower < upper) & (not (is_slack & needs_no_help & (abs(w) > TIGHT * point.scale[i])))


@link
def trace_loads(matrix: Storage, lcp: Lcp, point: Point, level: float, reached: Flags) -> int:
    """Mark the binding rows, then the variables, that are connected to q or to a bound that excludes zero.

    A term connects only if it is at least `level` times the largest of its row. That does not depend on
    any unit. Return the number of nonzeros that are not reached.
    """
    x, n = point.x, len(point.x)
    parents, support, operand, terms = term_scratch(matrix, x)
    source, apart, members = len(parents) - 1, len(support), np.empty(n, np.intp)
    for j in support:
        if abs(origin_of(lcp.box, j)) >= level * abs(x[j]):
            apart -= join(parents, j, source)
    for step in range(source):
        i = step + n if step < source - n else step - (source - n)  # the inner rows come first
        member = source
        if i >= n or (apart > 0 and is_binding(lcp, point, i)):
            count = row_terms(matrix, x, support, operand, i, terms)
            load, largest = load_of(lcp, i) if i < n else 0.0, largest_magnitude(terms.values[:count])
            least = level * (load if load > largest else largest)
            member, apart = source if i < n and load >= least else -1, apart + (i >= n and count > 0)
            for k in range(count):
                if abs(terms.values[k]) >= least:
                    member = terms.columns[k] if member < 0 else member
                    apart -= join(parents, terms.columns[k], member)
        if i < n:
            members[i] = member if member >= 0 else source
    before, unreached = apart + 1, 0
    while 0 < apart < before:  # a row that is reached also accounts for the variable that it holds at a bound
        before = apart
        for j in support:
            if at_bound(x[j], *bounds(lcp.box, j)) and root_of(parents, members[j]) == source:
                apart -= join(parents, j, source)
    for i in range(n):
        reached[i] = apart == 0 or root_of(parents, members[i]) == source
        reached[n + i] = apart == 0 or x[i] == 0.0 or root_of(parents, i) == source
        unreached += not reached[n + i]
    return unreached


@link
def list_parts(matrix: Storage, members: Indices, ends: Indices) -> int:
    """Sort the variables into independent parts. Part k ends before `members[ends[k]]`. Return the count."""
    n = len(members)
    x = np.empty(n)
    for i in range(n):
        x[i], members[i], ends[i] = 1.0, i, n
    parents, support, operand, terms = term_scratch(matrix, x)
    nodes = apart = len(parents) - 1
    for step in range(nodes):
        i = nodes - 1 - step  # the inner rows come first
        for k in range(row_terms(matrix, x, support, operand, i, terms)):
            apart -= join(parents, terms.columns[k], i)
        if apart == 1:
            return 1
    places, count, filled = np.zeros(nodes, np.intp), 0, 0
    for i in range(n):
        places[root_of(parents, i)] += 1
    for root in range(nodes):
        if places[root] > 0:
            places[root], filled = filled, filled + places[root]
            ends[count], count = filled, count + 1
    for i in range(n):
        root = root_of(parents, i)
        members[places[root]] = i
        places[root] += 1
    return count


@link
def has_no_cycle(matrix: Storage, n: int) -> bool:
    """Whether no row depends on itself through other rows, by a depth-first search that ends at a cycle."""
    if inner_rows(matrix) > 0:
        return False
    x, lists = np.empty(n), np.zeros((3, n), np.intp)
    states, path, resume = lists[0], lists[1], lists[2]
    for i in range(n):
        x[i] = 1.0
    _, support, operand, terms = term_scratch(matrix, x)
    for first in range(n):
        path[0], depth = first, intp(states[first] == _UNSEEN)
        while depth > 0:
            i = path[depth - 1]
            states[i], count, k = _ON_PATH, row_terms(matrix, x, support, operand, i, terms), resume[i]
            while k < count and (terms.columns[k] == i or states[terms.columns[k]] == _FINISHED):
                k += 1
            if k == count:
                states[i], depth = _FINISHED, depth - 1
            elif states[terms.columns[k]] == _ON_PATH:
                return False
            else:
                path[depth], resume[i], depth = terms.columns[k], k + 1, depth + 1
    return True
