"""What `MonteCarlo` adds to a checkpoint, and how each version of that is read."""

import numpy as np

from integrators.checkpoint import Checkpoint, Numbers
from integrators.monte_carlo.calculators import terms_fingerprint
from integrators.monte_carlo.exchanges import Exchange
from integrators.monte_carlo.setup import SamplerSetup
from integrators.monte_carlo.step_groups import limited_steps
from integrators.monte_carlo.sweeps import DISPLACEMENT_ROW, Sweeper
from integrators.particles import joined
from maggs._types import Array


def settings_to_save(setup: SamplerSetup, sweeper: Sweeper) -> Numbers:
    """Describe only the permanent atoms, with their protons, since the rest changes during a run."""
    cores, walls, terms = setup.force_field
    permanent = setup.species.protonated(sweeper.particles[: sweeper.ions.permanent])
    root_depths = np.zeros(0) if cores.hard else permanent["root_depth"]
    own: Numbers = {
        "temperature": sweeper.kT,
        "diameters": 2 * permanent["radius"],
        "potential": np.append(root_depths, cores.reach),
        "walls": walls,
        "moves": setup.species.settings(),
        "terms of ShortRange": terms_fingerprint(terms),
    }
    return own | setup.conditions.settings(permanent)


def state_to_save(sweeper: Sweeper) -> Numbers:
    """Return the arrays that a run goes on from, beside the positions and the flux."""
    exchange_plans = [(exchange.radius, exchange.stages, exchange.trials) for exchange in sweeper.exchanges]
    return {
        "charges": sweeper.particles["charge"],
        "species": sweeper.particles["species"],
        "steps": sweeper.steps,
        "tallies": sweeper.tallies,
        "field_turn": sweeper.planes_resampled,
        "insertions": sweeper.insertions,
        "exchanges": np.array(exchange_plans),
        "bounds": sweeper.lattice.bounds,
    }


def restore(sweeper: Sweeper, saved: Checkpoint, setup: SamplerSetup, rng: np.random.Generator) -> None:
    """Give the chain the state of a checkpoint."""
    permanent = sweeper.ions.permanent
    species = saved.arrays["species"][permanent:] if saved.version > 1 else np.zeros(0, int)
    particles = joined(sweeper.particles[:permanent], setup.species.templates[species])
    particles["position"] = saved.arrays["positions"]
    if saved.version == 1:
        _from_version_1(sweeper, saved, setup, particles, rng)
    else:
        _from_later_versions(sweeper, saved, setup, particles)
    sweeper.has_spoilt_flux = False


def _from_later_versions(sweeper: Sweeper, saved: Checkpoint, setup: SamplerSetup, particles: Array) -> None:
    arrays = saved.arrays
    particles["charge"] = arrays["charges"]
    sweeper.lattice = setup.lattice(saved.plan(), particles, arrays["bounds"])
    saved.copy_flux_to(sweeper.field)
    sweeper.steps = arrays["steps"]
    sweeper.tallies = np.zeros_like(sweeper.tallies)
    sweeper.tallies[: len(arrays["tallies"])] = arrays["tallies"]  # Version 2 had no row for clusters.
    sweeper.planes_resampled = int(arrays["field_turn"])
    sweeper.insertions = int(arrays["insertions"])
    # Version 2 took the moves to the letter. Where the bath calls for others, the plans that it saved do not fit them.
    if saved.version >= 3 or setup.species.are_moves_as_given:
        plans = zip(sweeper.exchanges, arrays["exchanges"], strict=True)
        sweeper.exchanges = [_with_plan(exchange, plan) for exchange, plan in plans]


def _with_plan(exchange: Exchange, plan: Array) -> Exchange:
    radius, stages, trials = plan
    return exchange._replace(radius=float(radius), stages=int(stages), trials=int(trials))


def _from_version_1(
    sweeper: Sweeper, saved: Checkpoint, setup: SamplerSetup, particles: Array, rng: np.random.Generator
) -> None:
    """A uniform medium keeps its lattice and its field. A map gets today's lattice, and a new thermal field."""
    saved_shape = saved.arrays["flux"].shape[1:]
    plan = sweeper.lattice.plan
    is_plain = sweeper.lattice.is_plain
    if is_plain:
        plan = plan._replace(spacing=float((setup.conditions.space.lengths / saved_shape).max()))
    sweeper.lattice = setup.lattice(plan, particles)
    if is_plain and saved_shape == sweeper.field.grid.shape:
        saved.copy_flux_to(sweeper.field)
        sweeper.field.restore_gauss_law(sweeper.node_charges())
    else:
        sweeper.draw_field(rng)

    steps = sweeper.steps.copy()
    steps[particles["step_group"]] = saved.arrays["steps"]  # Version 1 saved a step size for each atom.
    sweeper.steps = limited_steps(steps, sweeper.lattice)
    sweeper.planes_resampled = int(saved.arrays["field_plane"])
    sweeper.tallies[:] = 0
    sweeper.tallies[DISPLACEMENT_ROW] = (saved.header["accepted"], saved.header["attempted"])
