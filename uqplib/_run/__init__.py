"""Running from outside Python: the command line, sweeps and their workers."""
