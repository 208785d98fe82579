"""The quadratic programming, on dense matrices that are far from M-matrices."""

import itertools

import numpy as np
import pytest

from stokes_dirichlet_control.control import active_set
from stokes_dirichlet_control.control.feasible import Balance, FeasibleSet


class Dense:
    accuracy = 0.0

    def __init__(self, hessian, linear):
        self.hessian, self.linear, self.metric = hessian, linear, np.diag(hessian)

    def value(self, x):
        return x @ self.hessian @ x / 2 + self.linear @ x

    def gradient(self, x):
        return self.hessian @ x + self.linear

    def solve_free(self, free, columns):
        result = np.zeros_like(columns)
        result[free] = np.linalg.solve(self.hessian[np.ix_(free, free)], columns[free])
        return result


def random_programme(seed, size):
    random = np.random.default_rng(seed)
    root = random.normal(size=(size, size)) * np.logspace(0, -3, size)
    function = Dense(root @ root.T, random.normal(size=size) / 10)
    lower, upper, weights = -random.random(size), random.random(size), random.normal(size=size)
    balances = [Balance(np.arange(size), weights, weights @ upper / 2)] if seed % 2 else []
    return function, FeasibleSet(lower, upper, balances)


def least_over_all_faces(function, feasible):
    size, rows, values = len(feasible.lower), feasible.rows, []
    for sides in map(np.array, itertools.product((-1, 0, 1), repeat=size)):
        held = np.r_[np.eye(size)[sides != 0], rows]
        goals = np.r_[
            np.where(sides < 0, feasible.lower, feasible.upper)[sides != 0],
            [b.flux for b in feasible.balances],
        ]
        if len(held) <= size:
            matrix = np.block([[function.hessian, held.T], [held, np.zeros((len(held),) * 2)]])
            x = np.linalg.solve(matrix, np.r_[-function.linear, goals])[:size]
            if np.allclose(x, feasible.clip(x), atol=1e-12, rtol=0):
                values.append(function.value(x))
    return min(values)


def minimize(function, feasible):
    start = feasible.project(np.zeros(len(feasible.lower)), function.metric)
    return active_set.minimize(function, feasible, start)


@pytest.mark.quick
@pytest.mark.parametrize("seed", range(20))
def test_minimum_is_the_least_over_all_faces(seed):
    function, feasible = random_programme(seed, 5)
    least = least_over_all_faces(function, feasible)
    assert function.value(minimize(function, feasible)) == pytest.approx(least, abs=1e-11)


def test_safeguard_finishes_what_the_plain_method_cannot(monkeypatch):
    descents, descend = [], active_set._Method.descend
    monkeypatch.setattr(active_set._Method, "descend", lambda *a: descents.append(1) or descend(*a))
    for seed in range(100):
        function, feasible = random_programme(seed, 30)
        x = minimize(function, feasible)
        step = feasible.project(x - function.gradient(x) / function.metric, function.metric) - x
        assert np.abs(step).max() < 1e-10
    assert len(descents) > 10


def test_projection_onto_a_single_point_is_exact():
    feasible = FeasibleSet(
        np.zeros(3), np.full(3, 0.5), [Balance(np.arange(3), np.full(3, 0.1), 0.0)]
    )
    for x in np.random.default_rng(0).normal(size=(200, 3)):
        assert not feasible.project(x, np.array([0.3, 0.7, 1.1])).any()


def test_a_balance_with_no_member_has_no_multiplier():
    random, none = np.random.default_rng(0), np.zeros(0, dtype=int)
    for _ in range(20):
        feasible = FeasibleSet(-np.ones(6), np.ones(6))
        for members in (np.arange(6), np.arange(6), none, np.arange(6)):
            feasible = feasible.with_limit(
                np.bincount(members, random.normal(size=len(members))), 0.0, 0.0
            )
        assert feasible.multipliers(np.zeros(6), random.normal(size=6), np.ones(6))[2] == 0
