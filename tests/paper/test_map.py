"""The map from the paper to the code leads to things that exist."""

import pkgutil
import re

import uqplib._paper


def test_every_name_in_the_map_exists():
    names = re.findall(r"`(\w+\.[\w.]+)`", uqplib._paper.__doc__)
    assert len(names) > 15
    for name in names:
        assert pkgutil.resolve_name(name if name.startswith("uqplib.") else f"uqplib._paper.{name}")
