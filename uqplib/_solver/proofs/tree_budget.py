"""The time and memory of branch and bound. Seconds come from a formula, so runs repeat exactly."""

from collections.abc import Iterator

from ..._core.solution import Status
from ..._search import Search

REAL, COMPLEX, OVERHEAD = 1e-10, 4e-10, 250  # an eigensolve takes n²(n + OVERHEAD) times these
CALL = {"step": 3e-5, "bound": 3e-4, "interior": 5e-3}  # seconds in Python, however many boxes
STEP, INTERIOR = 0.25, 12  # in eigensolves, for a box: a step with n columns, and a whole solve
CUT_SECONDS, RESERVE = 2e-5, 4  # to put a cut in a certificate; the eigensolves that a cut needs
BATCH_V, BATCH_C = 2**15, 2**20  # entries in a batch: its factors stay in cache, its matrices small
ENTRY_BYTES, NODE_BYTES = 160, 3000  # for an entry of C, with its copies; for a cut's objects
ROW_BYTES, COLUMN_BYTES = 192, 32  # for a cut: each entry's arcs and multipliers, and each of V's
FREE_BYTES = 2**20  # so little is used without asking


def fits(search: Search, size: int | None = None) -> bool:
    """Tell whether `size` bytes fit (by default, those for one box); record the limit if not."""
    size = ENTRY_BYTES * search.problem.n**2 if size is None else size
    if size > FREE_BYTES and size > search.memory:
        search.status = Status.MEMORY_LIMIT
        return False
    return True


class Budget:
    """What a tree has `spent`, and what it may still do."""

    def __init__(self, search: Search, rank: int, real: bool) -> None:
        self.search, self.spent, n = search, 0.0, search.problem.n
        solve = n * n * (n + OVERHEAD) * (REAL if real else COMPLEX)
        self.each = {"step": STEP * solve * rank / n, "bound": solve, "interior": INTERIOR * solve}
        self.batch = max(1, min(BATCH_V // (n * rank), BATCH_C // n**2))
        self.cut_bytes = n * (ROW_BYTES + COLUMN_BYTES * rank) + NODE_BYTES

    def spend(self, task: str, boxes: int) -> None:
        self.spent += CALL[task] + boxes * self.each[task]

    def late(self, boxes: int) -> bool:
        """Tell whether only the time to bound these boxes is left."""
        return not self.search.in_time(boxes * self.each["bound"])

    def steps(self, start: int, end: int, boxes: int) -> Iterator[int]:
        """Count gradient steps while there is time."""
        for step in range(start, end):
            if self.late(boxes):
                return
            self.spend("step", boxes)
            yield step

    def allows_cut(self, cuts: int, seconds: float) -> bool:
        """Tell whether a tree of so many cuts may grow, if it may spend `seconds` in all."""
        reserve = CUT_SECONDS * cuts + RESERVE * self.each["bound"]
        room = self.spent < seconds and fits(self.search, cuts * self.cut_bytes)
        return room and self.search.in_time(reserve)
