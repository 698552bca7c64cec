"""Equations that only repeat others. Ipopt needs the gradients of the equations to be independent."""

import numpy as np
from scipy import sparse
from scipy.linalg import qr
from scipy.sparse.csgraph import connected_components

from goodstock.models.types import Floats, Ints, Mask
from goodstock.solving.bridge.nlp import Program

#: A group of linked equations is factored as a dense matrix, up to this many entries.
_MOST_ENTRIES = 20_000_000


def redundant_rows(program: Program, equations: Mask, theirs: Mask, lower: Floats, upper: Floats) -> Ints:
    """Those of the user's equations that the others imply, or contradict. The plan is still checked against them."""
    free = lower < upper
    # Gradients that depend on each other at a random point do so everywhere.
    shares = np.random.default_rng(0).uniform(0.2, 0.8, len(lower))
    start = np.where(np.isfinite(lower), lower, np.minimum(upper - 1, 0))
    with np.errstate(all="ignore"):
        gradients = program.jacobian_matrix(start + shares * np.minimum(upper - start, 1))
    rows = np.flatnonzero(equations & np.isfinite(abs(gradients).sum(axis=1)))
    matrix = sparse.csr_array(gradients[rows][:, free])
    matrix.eliminate_zeros()

    # An equation with a variable of its own repeats no other.
    while rows.size:
        own = np.bincount(matrix.indices, minlength=matrix.shape[1]) == 1
        linked = abs(matrix) @ own == 0
        if linked.all() or not theirs[rows].any():
            break
        rows, matrix = rows[linked], matrix[linked]
    if not theirs[rows].any():
        return rows[:0]

    group = connected_components(sparse.block_array([[None, matrix], [matrix.T, None]]), directed=False)[1][: len(rows)]
    # Pivoting keeps the heavier rows: built-in before the user's, and linear before curved.
    weight = np.where(theirs[rows], np.where(program.nonlinear[rows], 1e-4, 1e-2), 1.0)
    dropped = [rows[:0]]
    for number in np.unique(group[theirs[rows]]):
        members = np.flatnonzero(group == number)
        dropped.append(rows[members[_dependent(matrix[members], weight[members])]])
    found = np.concatenate(dropped)
    return found[theirs[found]]


def _dependent(matrix: sparse.csr_array, weight: Floats) -> Ints:
    columns = np.unique(matrix.indices)
    if not columns.size:
        return np.arange(len(weight))
    if columns.size * len(weight) > _MOST_ENTRIES:
        return columns[:0]
    dense = matrix[:, columns].toarray()
    dense /= np.abs(dense).max(axis=1, keepdims=True)
    dense /= np.abs(dense).max(axis=0)
    dense *= (weight / np.linalg.norm(dense, axis=1))[:, None]
    triangle, order = qr(dense.T, mode="r", pivoting=True)
    left = np.zeros(len(weight))
    left[: min(dense.shape)] = np.abs(triangle.diagonal())
    return order[left <= 1e-10 * weight[order]]
