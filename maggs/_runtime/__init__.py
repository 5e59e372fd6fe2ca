"""What kernels run on: compilation and its cache, threads, vector intrinsics and the machine's limits."""

from maggs._runtime.compilation import allocating_kernel, inlined, kernel, subroutine, template
from maggs._runtime.intrinsics import LANES, REGISTER_BYTES, Vector
from maggs._runtime.machine import check_grid_fits, check_nodes_fit, check_pairs_fit, keep_freed_memory, machine_memory
from maggs._runtime.marks import append_marked
from maggs._runtime.rehearsal import rehearsing_beside
from maggs._runtime.threads import (
    get_num_threads,
    limited_threads,
    run_beside,
    run_threaded,
    set_num_threads,
    threads_for,
)
from maggs._runtime.vectors import (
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
