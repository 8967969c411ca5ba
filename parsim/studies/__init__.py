"""Work that takes many runs: sweeps, finite-size scaling, and the figures of the paper."""

import pkgutil

from parsim.process.imports import on_first_use

# The packages are the public parts.
__getattr__, __dir__ = on_first_use(
    __name__, {found.name: found.name for found in pkgutil.iter_modules(__path__) if found.ispkg}
)
