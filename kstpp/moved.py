"""Import paths that a release documented, and the modules that they now stand for."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "kstpp.models.intensity": "kstpp.models.contract.intensity",
    "kstpp.models.kernel": "kstpp.models.contract.kernel",
    "kstpp.models.neural": "kstpp.models.baselines.neural",
    "kstpp.models.neural.history": "kstpp.models.baselines.neural.history",
    "kstpp.models.neural.spatial": "kstpp.models.baselines.neural.spatial",
    "kstpp.models.neural.temporal": "kstpp.models.baselines.neural.temporal",
    "kstpp.models.rate": "kstpp.models.contract.rate",
    "kstpp.models.settings": "kstpp.models.contract.settings",
    "kstpp.report.kernel_figures": "kstpp.report.figures.kernels",
}


class _Moved(MetaPathFinder, Loader):
    """An old path gives the very module of the new one, so that both name the same classes."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def keep_old_paths() -> None:
    # First in line: under an aliased package, the usual finder would load each file a second time.
    sys.meta_path.insert(0, _Moved())
