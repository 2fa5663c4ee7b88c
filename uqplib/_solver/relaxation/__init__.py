"""Ways to solve the semidefinite relaxation, which gives the default bound."""

from .schedule import bound_at, relax

__all__ = ["bound_at", "relax"]
