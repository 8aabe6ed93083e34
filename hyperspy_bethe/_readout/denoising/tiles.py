"""Cut a map into the tiles that are denoised one by one. They depend on its shape alone."""

import math
import os
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._chunks.arrays import Chunks, equal_parts
from hyperspy_bethe._chunks.compute import Run
from hyperspy_bethe._data.pixels import Pixels

from .tile import Denoiser

#: The most pixels in a tile, which bounds the memory. A map of up to that many is one tile.
_TILE_PIXELS, _WHOLE_PIXELS = 2**14, 2**16
#: A tile is denoised with this many pixels of its neighbours, or that share of its own side.
_MARGIN, _MARGIN_SHARE = 12, 0.1


@dataclass(frozen=True, eq=False)
class Tiles:
    """The `Blocks` of a map that is denoised. Each tile is read in chunks, by `workers` threads."""

    denoiser: Denoiser
    pixels: Pixels
    workers: int | None = None

    @property
    def record_type(self) -> np.dtype:
        return self.denoiser.record_type

    @property
    def chunks(self) -> Chunks:
        shape = self.pixels.counts.shape[:-1]
        sides = list(shape)
        while math.prod(shape) > _WHOLE_PIXELS and math.prod(sides) > _TILE_PIXELS:
            k = int(np.argmax(sides))
            sides[k] = max(equal_parts(shape[k], sides[k] - 1))
        return tuple(tuple(equal_parts(*pair)) for pair in zip(shape, sides, strict=True))

    def over(
        self, function: Callable[..., AnyArray], chunks: Chunks, dtype: Any, *arguments: Any
    ) -> da.Array:
        """As `Blocks.over`, but a tile's pixels have a margin, and stay as lazy as the map's."""
        task = _Task(self, function, chunks, arguments)
        meta, name = np.empty((0,) * len(chunks), dtype), f"denoised-{uuid.uuid4().hex}"
        return da.map_blocks(task, chunks=chunks, dtype=dtype, meta=meta, name=name)


class _Task:
    """Calls a function for one tile at a time, since a tile takes all its cores.

    It is no dataclass, in which dask would find the lazy spectra and load them whole.
    """

    def __init__(
        self,
        tiles: Tiles,
        function: Callable[..., AnyArray],
        chunks: Chunks,
        arguments: tuple[Any, ...],
    ) -> None:
        self.tiles, self.function, self.chunks, self.arguments = tiles, function, chunks, arguments

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_threads"}

    def __call__(self, block_id: tuple[int, ...] = ()) -> AnyArray:
        outer, inner = [], []
        for k, sizes in zip(block_id, self.chunks, strict=True):
            start, margin = sum(sizes[:k]), min(_MARGIN, int(_MARGIN_SHARE * sizes[0]))
            before = min(margin, start)
            outer.append(slice(start - before, start + sizes[k] + margin))
            inner.append(slice(before, before + sizes[k]))
        pixels, denoiser = self.tiles.pixels.at(tuple(outer)), self.tiles.denoiser
        run = Run(False, self.tiles.workers, in_threads=True)

        def fit() -> AnyArray:
            return denoiser.records(pixels, run)[*inner].copy()

        # Each thread keeps the memory that it has used, so all tiles go through the same one.
        threads = vars(self).setdefault("_threads", {})
        thread = threads.setdefault(os.getpid(), ThreadPoolExecutor(1))
        return thread.submit(self.function, block_id, pixels, fit, *self.arguments).result()
