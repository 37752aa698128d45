"""Coordinates in which straight distances are as long as those by water.

The length of the shortest path by water, put into a covariance, need not be positive definite. So each node of a mesh
gets three further coordinates e, and the distance is ``sqrt(chord^2 + |e - e'|^2)``, which is Euclidean. In open water
e is nearly constant, and across an isthmus it jumps. It minimises

    sum over borders of conductance |e_i - e_j|^2  +  sum over parted pairs of weight max(gap - |e_i - e_j|, 0)^2,

where a pair is *parted* if land lies between, and its ``gap = sqrt(path^2 - chord^2)``. This is multidimensional
scaling with the first three coordinates fixed, by stress majorisation (de Leeuw 1977).
"""

import numpy as np
from scipy.sparse import csr_array, diags_array, triu
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu
from scipy.spatial.distance import cdist

from xfpca.sea_floor.mesh import Mesh
from xfpca.stats.block import Floats, Ints
from xfpca.stats.sphere import cartesian

DIMENSIONS = 3
CROOKED = 1.15  # paths on a mesh are up to so much longer than straight lines, even in open water
PARTNERS = 4  # of each coastal node
STEEPEST = 0.6  # the slope of e that is tolerated; distances along it are then a sixth too long
ROUNDS, STEPS = 5, 8  # of stiffening the borders that are steeper, and of majorisation in each
SOURCES_AT_ONCE = 256


def detours(mesh: Mesh, reach: float) -> Floats:
    """The body of water and the coordinates e of each node, as (node, [body, e]).

    Nodes that are over ``reach`` km apart are not parted further, and a path counts up to twice that length.
    """
    position, side = cartesian(mesh.relief.centres(mesh.centroid)), mesh.block * mesh.relief.cell_km
    body, reach = connected_components(mesh.borders, directed=False)[1], max(reach, 4 * side)
    one, other, gap, chord = _parted(mesh, position, body, reach, side)
    if not len(gap):
        return np.column_stack([body, np.zeros((len(body), DIMENSIONS))])
    borders = triu(mesh.borders, format="coo")
    along, across = _differences(borders.row, borders.col, len(body)), _differences(one, other, len(body))
    conductance, length = borders.data, np.maximum(np.linalg.norm(along @ position, axis=1), side / 2)
    weight = np.minimum(mesh.area[one], mesh.area[other]) / (1 + chord / side)
    anchor = diags_array(mesh.area * (side / (3 * reach)) ** 2)  # lets e fade far from any barrier
    e = np.random.default_rng(0).standard_normal((len(body), DIMENSIONS))
    for count in range(ROUNDS):
        smoothness = along.T @ diags_array(conductance) @ along + anchor
        solve = splu((smoothness + across.T @ diags_array(weight) @ across).tocsc(), "MMD_AT_PLUS_A", 0.0).solve
        if not count:  # a smooth start, so that neighbouring pairs part in one direction
            e = 1e-6 * splu(smoothness.tocsc(), "MMD_AT_PLUS_A", 0.0).solve(mesh.area[:, None] * e)
        for _ in range(STEPS):
            apart = across @ e
            size = np.linalg.norm(apart, axis=1) + 1e-30
            e = solve(across.T @ ((weight * np.maximum(gap / size, 1.0))[:, None] * apart))
        conductance = conductance * np.maximum(np.linalg.norm(along @ e, axis=1) / length / STEEPEST, 1.0) ** 2
    return np.column_stack([body, e])


def _differences(one: Ints, other: Ints, count: int) -> csr_array:
    rows = np.tile(np.arange(len(one)), 2)
    return csr_array((np.repeat([1.0, -1.0], len(one)), (rows, np.r_[one, other])), (len(one), count))


def _parted(mesh: Mesh, position: Floats, body: Ints, reach: float, side: float) -> tuple[Ints, Ints, Floats, Floats]:
    """The pairs of coastal nodes whose chords most understate their paths: both nodes, the gap and the chord."""
    steps, coastal, pairs = mesh.neighbours.tocoo(), mesh.coastal, [np.zeros((4, 0))]
    lengths = np.linalg.norm(position[steps.row] - position[steps.col], axis=1) + 1e-9
    graph = csr_array((lengths, (steps.row.astype(np.int32), steps.col.astype(np.int32))), steps.shape)
    for start in range(0, len(coastal), SOURCES_AT_ONCE):
        sources = coastal[start : start + SOURCES_AT_ONCE]
        path = np.minimum(dijkstra(graph, indices=sources, limit=2 * reach)[:, coastal], 2 * reach)
        chord = cdist(position[sources], position[coastal])
        gap = np.sqrt(np.maximum(path**2 - (CROOKED * chord + side) ** 2, 0.0))
        gap *= (chord < reach) & (body[sources, None] == body[coastal])
        harm = gap / (chord + 2 * side) * np.sqrt(mesh.area[coastal])
        best = np.argpartition(-harm, min(PARTNERS, len(coastal)) - 1, axis=1)[:, :PARTNERS]
        row, column = np.repeat(np.arange(len(sources)), best.shape[1]), best.ravel()
        pairs.append(np.stack([sources[row], coastal[column], gap[row, column], chord[row, column]]))
    one, other, gap, chord = (table := np.hstack(pairs))[:, table[2] > 0]
    return one.astype(np.int64), other.astype(np.int64), gap, chord
