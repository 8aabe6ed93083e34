"""Let zarr 2, which RosettaSciIO needs for ``.zspy``, be imported on Python 3.14.

It imports two functions that numcodecs 0.16 made private, and no earlier numcodecs has wheels for
that Python. They are given their former names just before zarr is imported, whoever imports it.
"""

import copyreg
import sys
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

_RENAMED = ("cbuffer_sizes", "cbuffer_metainfo")


def mend_zarr_on_import() -> None:
    if sys.version_info >= (3, 14):
        sys.meta_path.insert(0, _Finder())


class _Finder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec: Any = PathFinder.find_spec(name, path) if name == "zarr" else None
        if spec is None or spec.origin is None:
            return None
        execute = spec.loader.exec_module

        def mend_and_execute(zarr: ModuleType) -> None:
            from numcodecs import blosc

            missing = [n for n in _RENAMED if not hasattr(blosc, n) and hasattr(blosc, f"_{n}")]
            for function in missing:
                setattr(blosc, function, getattr(blosc, f"_{function}"))
            execute(zarr)
            if missing and zarr.__version__.startswith("2."):
                # A dask worker that unpickles an array then imports this package before zarr.
                copyreg.pickle(zarr.Array, lambda array: (_array, (array.__getstate__(),)))

        spec.loader.exec_module = mend_and_execute
        return spec


def _array(state: dict[str, Any]) -> Any:
    import zarr

    array = zarr.Array.__new__(zarr.Array)
    array.__setstate__(state)
    return array
