"""The fast solver: its entry points, its choice of method, and the methods."""
