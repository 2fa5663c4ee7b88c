"""What every layer speaks in: input checks, the normal form of a problem, and `Solution`."""
