"""``python -m uqplib`` is the ``uqp`` command."""

from ._run.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
