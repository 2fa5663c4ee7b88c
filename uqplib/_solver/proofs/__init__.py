"""Searches for certificates that are tighter than the semidefinite relaxation."""
