"""PotentialMap on adenylate kinase in water: the cost of a frame, two workers, and memory."""

import MDAnalysis
import numpy as np
import scipy.fft
from MDAnalysisTests.datafiles import TPR, XTC

import maggs
from benchmarks.measure import Report, in_turns, peak_bytes, say
from maggs.analysis import PotentialMap


def run(report: Report) -> None:
    universe, threads = MDAnalysis.Universe(TPR, XTC), maggs.get_num_threads()
    analysis, frames = PotentialMap(universe.atoms), list(range(10))
    mesh = np.random.default_rng(0).normal(size=analysis.run(stop=1).results.potential.shape)

    def baseline() -> None:
        for frame in frames * 10:
            universe.trajectory[frame]
            scipy.fft.irfftn(scipy.fft.rfftn(mesh), mesh.shape)

    def single_threaded(repeats: int) -> None:
        maggs.set_num_threads(1)
        analysis.run(frames=frames * repeats)
        maggs.set_num_threads(threads)

    floor, one, threaded = in_turns(
        [baseline, lambda: single_threaded(10), lambda: analysis.run(frames=frames * 10)], 3
    )
    say(f"reading a frame and one FFT round trip on {len(mesh)}³ nodes: {10 * floor:.1f} ms")
    say(f"a frame on one thread: {10 * one:.1f} ms, {one / floor:.2f} times that; on {threads}: {threaded / floor:.2f}")
    one, two = in_turns([lambda: single_threaded(100), lambda: analysis.run(frames=frames * 100, n_workers=2)], 1)
    say(f"1,000 frames: two workers are {one / two:.2f} times as fast as one single-threaded worker")
    few, many = (peak_bytes(lambda repeats=repeats: single_threaded(repeats)) / 2**20 for repeats in (2, 20))
    say(f"peak memory: {few:.1f} MiB for 20 frames, {many:.1f} MiB for 200")
