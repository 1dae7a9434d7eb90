"""The method `milp`: a mixed-integer linear model of the hydraulics."""

import importlib
import sys
from types import ModuleType

# Pyomo imports these along with SciPy, which takes a second, and its compiler uses none of them.
_UNUSED = ("scipy.stats", "scipy.integrate", "scipy.spatial")


def _import_pyomo_lightly() -> None:
    """Let Pyomo find SciPy while blanks stand in for those. SciPy still loads them on first use."""
    importlib.import_module("scipy.sparse")
    blanks = {name: ModuleType(name) for name in _UNUSED if name not in sys.modules}
    sys.modules.update(blanks)
    try:
        importlib.import_module("pyomo.common.dependencies")
    finally:
        for name in blanks:
            del sys.modules[name]


_import_pyomo_lightly()
