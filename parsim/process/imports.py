"""A package's names that are imported on first use, because their libraries load slowly."""

import pkgutil
import sys
from collections.abc import Callable, Mapping
from typing import Any


def on_first_use(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The package's ``__getattr__`` and ``__dir__``.

    ``homes`` has the module of each name, relative to the package. A name that is its own home is
    that module.
    """

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        attribute = "" if homes[name] == name else name
        return pkgutil.resolve_name(f"{package}.{homes[name]}:{attribute}")

    def public_names() -> list[str]:
        known = vars(sys.modules[package])
        special = (name for name in known if name.startswith("__"))
        return sorted({*special, *known.get("__all__", ()), *homes})

    return find, public_names
