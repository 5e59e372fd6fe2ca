"""The options that choose the frames of a trajectory."""

import argparse
from collections.abc import Callable


def add_frame_arguments(add: Callable[..., argparse.Action]) -> None:
    """`add` is the `add_argument` of the group that they belong in."""
    add("--start", type=int, metavar="N", help="the first frame, counting from 0")
    add("--stop", type=int, metavar="N", help="the frame to stop before")
    add("--step", type=int, metavar="N", help="take every N-th frame")
