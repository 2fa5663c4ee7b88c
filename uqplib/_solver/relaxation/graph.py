"""A first code for chains, bands and grids, grown breadth first along the strong entries of C.

It is the spanning-tree start of pose-graph optimisation, and the path following of phase
unwrapping, with each new layer smoothed. Ascent from a random start would leave twists and
vortices that take about n steps to undo.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..._core.arcs import unit
from ..local.momentum import until

STRONG = 0.2001  # of its row's largest entry; not a round number, so that ties fall one way
THIN = 3  # a layer of so few entries is a chain, which has no vortices to smooth
DEPTH, SWEEPS = 4, 3  # each wider layer is smoothed with so many before it, so many times
INERTIA = 0.2  # an entry's pull on itself, which stops a sweep from oscillating


def breadth_first_code(C: Any, deadline: float) -> np.ndarray:
    """Return a code in which each layer of entries is aligned with those before it."""
    from scipy.sparse import csgraph

    if not sparse.issparse(C):
        size = abs(C)
        strong = size > STRONG * size.max(1)
        i, j = np.nonzero(strong | strong.T)
        C = sparse.csr_array((C[i, j], (i, j)), shape=C.shape)
    pattern = sparse.csr_matrix((np.ones(C.nnz), C.indices, C.indptr), shape=C.shape)
    seeds = np.unique(csgraph.connected_components(pattern)[1], return_index=True)[1]
    depth = csgraph.dijkstra(pattern, indices=seeds, min_only=True)
    order = np.argsort(depth, kind="stable")
    starts = np.searchsorted(depth[order], np.arange(depth.max() + 2))
    rows, s = C[order], (depth == 0).astype(complex)
    for done in until(deadline, len(starts) - 2):
        k = done + 1
        wide = starts[k + 1] - starts[k] > THIN
        low, high = starts[max(1, k - DEPTH * wide)], starts[k + 1]
        band, links = order[low:high], slice(rows.indptr[low], rows.indptr[high])
        offsets = rows.indptr[low:high] - links.start
        for _ in range(SWEEPS if wide else 1):
            pull = np.add.reduceat(rows.data[links] * s[rows.indices[links]], offsets)
            s[band] = np.exp(1j * np.angle(pull + INERTIA * abs(pull) * s[band]))
    return unit(s)
