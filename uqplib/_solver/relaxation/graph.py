"""What the pattern of C tells: a first code for chains and grids, and the cost of factorising."""

import time
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.arcs import unit


def aligned(C: Any, deadline: float) -> np.ndarray:
    """Return a code grown outwards from one entry, each layer aligned with those before it.

    On a chain or a grid, ascent from a random start leaves twists and vortices that take about n
    steps to undo. A front that is smoothed as it advances leaves none.
    """
    from scipy.sparse import csgraph

    if not sparse.issparse(C):
        size = abs(C)
        strong = size > 0.2001 * size.max(1)
        i, j = np.nonzero(strong | strong.T)
        C = sparse.csr_array((C[i, j], (i, j)), shape=C.shape)
    pattern = sparse.csr_matrix((np.ones(C.nnz), C.indices, C.indptr), shape=C.shape)
    seeds = np.unique(csgraph.connected_components(pattern)[1], return_index=True)[1]
    depth = csgraph.dijkstra(pattern, indices=seeds, min_only=True)
    order = np.argsort(depth, kind="stable")
    starts = np.searchsorted(depth[order], np.arange(depth.max() + 2))
    rows, s = C[order], (depth == 0).astype(complex)
    for k in range(1, len(starts) - 1):
        if time.perf_counter() > deadline:
            break
        wide = starts[k + 1] - starts[k] > 3
        low, high = starts[max(1, k - 4 * wide)], starts[k + 1]
        band, links = order[low:high], slice(rows.indptr[low], rows.indptr[high])
        offsets = rows.indptr[low:high] - links.start
        for _ in range(3 if wide else 1):
            pull = np.add.reduceat(rows.data[links] * s[rows.indices[links]], offsets)
            s[band] = np.exp(1j * np.angle(pull + 0.2 * abs(pull) * s[band]))
    return unit(s)


def factorisation_cost(C: Any) -> tuple[float, float]:
    """Estimate, on the safe side, the bytes and seconds to factorise Diag(y) − C once."""
    n, complex_data = C.shape[0], C.dtype.kind == "c"
    flops = 4.0 if complex_data else 1.0
    if isinstance(C, np.ndarray):
        return 2.0 * C.nbytes, flops * n**3 / 6e10
    if not sparse.issparse(C):
        return 0.0, 0.0
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    # The envelope of a banded ordering holds all fill. Its widest point separates the graph, and
    # a good ordering fills in no more than some tens of such blocks.
    rank = np.argsort(reverse_cuthill_mckee(sparse.csr_matrix(C), symmetric_mode=True))
    entries, reach = C.tocoo(), np.arange(n)
    np.minimum.at(reach, rank[entries.row], rank[entries.col])
    front = np.cumsum(np.bincount(reach, minlength=n) - 1.0) + 1
    fill = min(front.sum(), 40 * front.max() ** 2 + 8 * C.nnz)
    work = min(front @ front, 20 * front.max() ** 3)
    return fill * 6 * (C.dtype.itemsize + 4), flops * (work / 5e9 + 1.5e-6 * n) + 4e-6 * n
