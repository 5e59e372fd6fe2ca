"""Ions of a finite size in a closed box. `sites.py` has their statistics.

The potential's *level*, a constant that is added to it, must make the box neutral. And the fugacity of each *counted*
species, which has a fixed amount N, must give it that amount. These *multipliers* have no closed form here. They
minimise a convex function, which is the ions' own term of the dual:

    G = Σ sites × ln Z − Σ_counted N ln f − (fixed charge) × level.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.lattice import network_of, scaled, to_charge
from maggs.solvers.ions.model import Conserved, Equilibrium, IonModel
from maggs.solvers.ions.sites import Sites, bulk_log_fugacities, pressure_steps, widest_room_first
from maggs.solvers.problem import Problem, Species
from maggs.solvers.solution import Solution

_MOST_STEPS = 200
_FIRST_REACH = 4.0  # kT: of a step in the multipliers. Where the sites are full, Newton's own step has no bound.
_FINAL_STEP = 1e-7  # After a Newton step this small, the error that remains is its square.
_ROUND_OFF = 1e-13  # of G, against the size of its terms


class _Totals(NamedTuple):
    """Sums over all sites."""

    log_partition: float
    amounts: Array  # (species,)
    covariance: Array  # (species, species): of the amounts, which is also their derivative by ln f


class BikermanIons(IonModel):
    """The ions of the size-modified Poisson–Boltzmann equation."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._site_volume = problem.site_volume
        self._sites = Sites(problem.species, self._open_shares * self._node_volume, self._site_volume)
        self._counted = np.flatnonzero(self._amounts)
        self._refuse_overfilling()
        self._log_fugacities = self._sites.bulk_log_fugacities.copy()
        dilute = self._site_volume * self._amounts / self._open_volumes
        self._log_fugacities[self._counted] = np.log(dilute[self._counted])
        # (species, nodes): the covariance of each node's charge with each species' amount
        self._couplings = np.empty((len(self._valences), self._fixed_charge.size))
        self._covariance = np.empty(0)

    def equilibrate(self, potential: Array, charge: Array) -> Equilibrium:
        if not self._can_neutralise.any():
            potential -= potential.mean()
        totals = self._settle(potential)
        if totals is None:  # The potential is so wild that its step will be taken back.
            return Equilibrium(math.inf, math.inf, 0.0)
        self._covariance = totals.covariance
        np.einsum("s,sijk->ijk", self._valences * self._node_volume, self.concentrations, out=charge)
        work = float(np.einsum("ijk,ijk->", charge, potential))
        charge += self._fixed_charge

        # μ = ln(f/v) + 1, which for dilute ions is ∂(c ln c)/∂c, so that their energy is that of Boltzmann's.
        chemical_potentials = self._log_fugacities[self._counted] - math.log(self._site_volume) + 1
        of_counted = float(self._amounts[self._counted] @ chemical_potentials)
        dual = totals.log_partition - of_counted
        magnitude = abs(totals.log_partition) + abs(of_counted) + abs(work) + float(totals.amounts.sum())
        entropy_term = -dual - work  # by the Legendre transform, as the ions are in equilibrium with the potential
        return Equilibrium(dual, entropy_term, magnitude)

    def response(self, unit: float, screening: Array) -> list[Conserved]:
        """With W the couplings of the counted species and M their covariance, their term is W M⁻¹ Wᵀ.

        Cholesky's factor of M splits that into one term for each.
        """
        slopes = np.einsum("s,sn->n", self._valences / unit, self._couplings)
        screening.ravel()[:] = np.where(slopes > 1e-20, slopes, 0.0)  # Denormal numbers are slow.
        if not len(self._counted):
            return []
        covariance = self._covariance[np.ix_(self._counted, self._counted)]
        factor = np.linalg.cholesky(covariance + 1e-12 * np.diag(self._amounts[self._counted]))
        parts = np.linalg.inv(factor) @ self._couplings[self._counted] / math.sqrt(unit)
        return [Conserved(part.reshape(screening.shape).astype(screening.dtype), 1.0) for part in parts]

    @staticmethod
    def excess_pressures(
        solution: Solution, species: Sequence[Species], accessibility: Array, site_volume: float
    ) -> Iterator[Array]:
        potential = solution.potential.copy()
        log_fugacities = bulk_log_fugacities(species, site_volume)
        if any(ion.amount for ion in species):  # A solution does not hold their fugacities, so find those again.
            grid = solution.grid
            charge = to_charge(grid, -np.einsum("s,s...", [ion.charge for ion in species], solution.concentrations))
            shares = np.stack([scaled(room, network_of(grid).widths) for room in accessibility])
            ions = BikermanIons(Problem(charge, 0.0, grid.node_volume, tuple(species), shares, False, site_volume))
            ions.equilibrate(potential, np.empty(charge.shape))
            log_fugacities = ions._log_fugacities
        order = widest_room_first(accessibility, len(species))
        steps = pressure_steps(species, log_fugacities, site_volume, order, potential.ravel())
        yield from steps.reshape(-1, *potential.shape) * accessibility

    def _settle(self, potential: Array) -> _Totals | None:
        """Find the multipliers by Newton's method, add the level to `potential`, and fill in the node arrays.

        Return None if they are not found.
        """
        # (multipliers, species): how each changes ln f. The level, if there is one, comes last.
        directions = np.eye(len(self._valences))[self._counted]
        targets = self._amounts[self._counted]
        has_level = self._can_neutralise.any()
        if has_level:
            directions = np.vstack([directions, -self._valences])
            targets = np.append(targets, self._fixed_total)

        def totals_at(multipliers: Array) -> tuple[_Totals, float]:
            totals = self._fill(potential, self._log_fugacities + multipliers @ directions)
            return totals, totals.log_partition - float(targets @ multipliers)

        multipliers = np.zeros(len(targets))
        totals, value = totals_at(multipliers)
        reach = _FIRST_REACH
        for _ in range(_MOST_STEPS):
            slope = directions @ totals.amounts - targets
            curvature = directions @ totals.covariance @ directions.T
            if not (math.isfinite(value) and np.isfinite(curvature).all()):
                return None
            ridge = 1e-14 * (np.trace(curvature) + np.abs(slope).sum()) + 1e-300
            step = -np.linalg.solve(curvature + ridge * np.eye(len(slope)), slope)
            length = np.abs(step).max(initial=0)
            step *= min(1.0, reach / (length or 1.0))
            new_totals, new_value = totals_at(multipliers + step)
            if new_value > value + _ROUND_OFF * (abs(value) + abs(totals.log_partition) + totals.amounts.sum()):
                reach = 0.25 * min(reach, length)
                continue
            multipliers, totals, value = multipliers + step, new_totals, new_value
            reach *= 2
            if length < _FINAL_STEP:
                self._log_fugacities[self._counted] += multipliers[: len(self._counted)]
                potential += multipliers[-1] if has_level else 0.0
                return totals
        return None

    def _fill(self, potential: Array, log_fugacities: Array) -> _Totals:
        """Write the concentrations and the couplings."""
        count = len(self._valences)
        concentrations = self.concentrations.reshape(count, -1)
        concentrations.fill(0)
        self._couplings.fill(0)
        log_partition, amounts, covariance = 0.0, np.zeros(count), np.zeros((count, count))
        for species, nodes, sites, logs, occupancy in self._sites.fill(potential, log_fugacities):
            valences = self._valences[species]
            ions = occupancy * sites
            mean_valence = np.einsum("s,sn->n", valences, occupancy)
            for index, valence, on_nodes in zip(species, valences, ions, strict=True):
                concentrations[index][nodes] += on_nodes / self._node_volume
                self._couplings[index][nodes] += on_nodes * (valence - mean_valence)
            log_partition += float(np.einsum("n,n->", sites, logs))
            amounts[species] += ions.sum(axis=1)
            covariance[np.ix_(species, species)] -= np.einsum("sn,tn->st", ions, occupancy)
        return _Totals(log_partition, amounts, covariance + np.diag(amounts))

    def _refuse_overfilling(self) -> None:
        """Refuse counted ions that have too few sites, and a charge that full sites could not neutralise."""
        size = f"a site's volume of {self._site_volume:g}"
        rooms = self._open_volumes / self._site_volume
        for room in rooms:
            ions = self._amounts[rooms <= room].sum()
            if ions >= room:
                raise ValueError(
                    f"the ions overfill their sites: {size} leaves room for {room:.4g}, got {ions:g} of them; "
                    "use a smaller ion_size, or fewer ions"
                )
        if not self._can_neutralise.any():
            return
        screening_valences = np.where(self._can_neutralise, -np.sign(self._net_charge) * self._valences, 0.0).clip(0)
        most = sum(screening_valences[shell.species].max() * shell.sites.sum() for shell in self._sites.shells)
        # Counted ions first fill the sites that the screening ones cannot reach.
        other_sites = sum(
            shell.sites.sum() for shell in self._sites.shells if not screening_valences[shell.species].any()
        )
        most -= screening_valences.max() * max(self._amounts.sum() - other_sites, 0.0)
        if self._net_charge and abs(self._net_charge) >= most:
            raise ValueError(
                f"the ions would overfill their sites: with {size} they can neutralise a charge of {most:.4g}, got "
                f"{self._net_charge:g}; use a smaller ion_size, or a larger cell"
            )
