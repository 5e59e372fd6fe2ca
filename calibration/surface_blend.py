"""How much of Coulomb's potential the molecular surface feels: so much that proteins hardly feel the spacing."""

import maggs
from calibration.fitting import fit, fitted_proteins
from maggs.media.energy import induced_charges


def main() -> None:
    proteins = fitted_proteins()
    cavity = maggs.Cavity(surface="molecular")

    def changes_with_spacing() -> list[float]:
        """Of each solvation energy, from 0.5 to 0.25 Å, in per cent."""
        changes = []
        for atoms in proteins:
            coarse, fine = (maggs.solvation_energy(atoms, cavity, spacing=spacing) for spacing in (0.5, 0.25))
            changes.append(100 * (coarse / fine - 1))
        return changes

    fit(induced_charges, "BLEND", [0.0, 1.0], changes_with_spacing, "%")


if __name__ == "__main__":
    main()
