"""A few dozen small pictures of the level set, evenly spread over the iterations."""

import zlib
from dataclasses import dataclass

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.geometry.level_set import Shape

_MOST = 32
_STEPS_PER_CELL = 64


@dataclass(frozen=True)
class Frames:
    """Each is a byte for each node, compressed. They lie end to end in `data`.

    Only the first rank adds to them.
    """

    iterations: Indices
    ends: Indices
    data: Indices

    def level_sets(self) -> dict[int, Floats]:
        """In 64ths of a cell, by iteration."""
        return {
            k: np.frombuffer(zlib.decompress(v), np.int8) for k, v in _by_iteration(self).items()
        }


def is_framed(iteration: int) -> bool:
    return iteration % _stride(iteration) == 0


def _stride(iteration: int) -> int:
    return int(2 ** (iteration // _MOST).bit_length())


def in_steps(shape: Shape) -> Indices:
    steps = np.floor(shape.level_set / shape.mesh.spacing * _STEPS_PER_CELL)
    return steps.clip(-127, 127).astype(np.int8)


def with_frame(frames: Frames | None, iteration: int, steps: Indices) -> Frames:
    """Keeps every second frame whenever there would be too many."""
    kept = _by_iteration(frames) if frames else {}
    kept = {number: frame for number, frame in kept.items() if number % _stride(iteration) == 0}
    kept[iteration] = zlib.compress(steps.tobytes(), 1)
    data = np.frombuffer(b"".join(kept.values()), np.uint8)
    return Frames(np.array(list(kept)), np.cumsum([len(each) for each in kept.values()]), data)


def _by_iteration(frames: Frames) -> dict[int, bytes]:
    parts = (each.tobytes() for each in np.split(frames.data, frames.ends))
    return dict(zip(frames.iterations.tolist(), parts, strict=False))
