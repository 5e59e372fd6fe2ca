"""The operations on vectors: compiled, or interpreted where numba's compiler is switched off."""

from typing import TYPE_CHECKING

import numba

if TYPE_CHECKING or not numba.config.DISABLE_JIT:
    from maggs._runtime.intrinsics import (
        gather_offsets,
        if_less,
        inverse_root,
        lane,
        lanes_less,
        load,
        picked,
        polynomial,
        store,
        total,
    )
else:
    from maggs._runtime.interpreted import (
        gather_offsets,
        if_less,
        inverse_root,
        lane,
        lanes_less,
        load,
        picked,
        polynomial,
        store,
        total,
    )

__all__ = [
    "gather_offsets",
    "if_less",
    "inverse_root",
    "lane",
    "lanes_less",
    "load",
    "picked",
    "polynomial",
    "store",
    "total",
]
