"""Ways to solve the semidefinite relaxation, which gives the default bound."""

from .burer_monteiro import bound_at, relax

__all__ = ["bound_at", "relax"]
