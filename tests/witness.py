"""A solver that shares nothing with qmodels: plain Gaussian elimination with hundreds of digits."""

import decimal
import json
from collections import defaultdict
from decimal import Decimal
from pathlib import Path

import mpmath
import numpy as np
import pytest


def precise(start, transitions, digits=400):
    """Return {state: probability} for the irreducible chain that the rules reach from `start`."""
    with decimal.localcontext(decimal.Context(prec=digits)):
        states, columns = [start], {start: defaultdict(Decimal)}
        for state in states:
            for target, rate in transitions(state):
                if rate and target not in columns:
                    states.append(target)
                    columns[target] = defaultdict(Decimal)
                if rate:
                    columns[target][state] += Decimal(rate)
                    columns[state][state] -= Decimal(rate)
        users = defaultdict(set)  # the balance equations in which each state appears
        for state, column in columns.items():
            for source in column:
                users[source].add(state)
        states.sort()
        solved = {}
        for state in reversed(states[1:]):
            equation = columns.pop(state)
            pivot = equation.pop(state)
            solved[state] = {source: -rate / pivot for source, rate in equation.items()}
            for other in users[state] & columns.keys():
                factor = columns[other].pop(state)
                for source, share in solved[state].items():
                    columns[other][source] += factor * share
                    users[source].add(other)
        weights = {states[0]: Decimal(1)}
        for state in states[1:]:
            weights[state] = sum(weights[s] * share for s, share in solved[state].items())
        total = sum(weights.values())
        return {state: float(weight / total) for state, weight in weights.items()}


def precise_vector(generator, digits=400):
    """Return the stationary vector of an irreducible dense generator; its diagonal is not read."""
    rows = np.asarray(generator, dtype=float).tolist()
    result = precise(0, lambda i: [(j, r) for j, r in enumerate(rows[i]) if j != i], digits)
    return np.array([result[i] for i in range(len(rows))])


def assert_promise(values, truth):
    """Check the accuracy promise: 1e-9, relative, above 1e-290; nothing negative or NaN."""
    if isinstance(truth, dict):
        assert set(values) == set(truth)
        values, truth = [values[state] for state in truth], list(truth.values())
    assert (np.asarray(values) >= 0).all()
    np.testing.assert_allclose(values, truth, rtol=1e-9, atol=1e-299)


def reference_cases(test_file, name="reference.json"):
    """Return the stored cases beside a test file, as parameters named after them."""
    cases = json.loads(Path(test_file).with_name(name).read_text(encoding="utf-8"))
    return [pytest.param(case, id=case.get("name")) for case in cases]


def assert_measures(solution, expected, rel=1e-9):
    """Check the named measures of a solution."""
    for name, value in expected.items():
        assert getattr(solution, name) == pytest.approx(value, rel=rel, abs=1e-299), name


def precise_rate_matrix(blocks, digits=120):
    """Return R as mpmath numbers, by Newton's method on its polynomial, started from 0."""
    with mpmath.workdps(digits):
        a = np.frompyfunc(mpmath.mpf, 1, 1)(np.asarray(blocks, dtype=float))
        size = a.shape[1]
        for i in range(size):
            a[1, i, i] -= a[:, i].sum()
        rates, unit = 0 * a[0], np.eye(size, dtype=int).astype(object)
        for _ in range(400):
            tail, slope = a[-1], 0
            for k in range(len(a) - 2, -1, -1):
                slope = slope + np.kron(np.linalg.matrix_power(rates, k) if k else unit, tail.T)
                tail = a[k] + rates @ tail
            step = mpmath.lu_solve(mpmath.matrix(slope.tolist()), mpmath.matrix(list(tail.ravel())))
            rates = rates - np.array(list(step), dtype=object).reshape(size, size)
            if mpmath.norm(step) < mpmath.mpf(10) ** (-digits // 2):
                return rates
    raise AssertionError("the witness did not converge")


def published(name):
    """Return the inputs, values and tolerance of a case that others published, with its source."""
    cases = json.loads(Path(__file__).with_name("published.json").read_text(encoding="utf-8"))
    (case,) = (case for case in cases if case["name"] == name)
    tolerance = {"rtol": case["tolerance"].get("rel", 0), "atol": case["tolerance"].get("abs", 0)}
    return case["inputs"], case["expected"], tolerance
