"""The choice of method: what `solve` tries, and in which order."""

from .._search import Search
from .local import discrete
from .proofs import branch_and_bound, lasserre, low_rank, sphere_decoding
from .relaxation import relax


def run(search: Search, prove: bool) -> None:
    """Try the methods from the cheapest up. Each returns at once where it does not apply."""
    problem = search.problem
    if search.running() and sphere_decoding.applies(problem.n, problem.alphabet):
        branch_and_bound.solve_if_small(search)
    if prove and problem.n > 200:  # here a proof for rank 2 costs less than the SDR
        low_rank.tighten(search, max_rank=2)
    if not search.running():
        return
    with search.share_of_time(0.7 if problem.constrained else 1):
        V = relax(search)
    if problem.constrained and not search.proven:
        discrete.improve(search, V)
    if prove and not problem.constrained:
        if search.running():
            low_rank.tighten(search)
        if search.running():
            lasserre.tighten(search, V)
    if (prove or problem.constrained) and search.running():
        branch_and_bound.tighten(search, prove)
    if prove and problem.alphabet and search.running():
        discrete.persist(search)
