"""How far the smooth surface's solvent reaches into crevices: so far that proteins match the molecular surface."""

import maggs
from calibration.fitting import fit, fitted_proteins
from maggs.media.surfaces import crevices


def main() -> None:
    proteins = fitted_proteins()
    molecular = [maggs.solvation_energy(atoms, maggs.Cavity(surface="molecular")) for atoms in proteins]

    def differences() -> list[float]:
        """Of each solvation energy from that on the molecular surface, in per cent."""
        smooth = [maggs.solvation_energy(atoms, maggs.Cavity(surface="smooth")) for atoms in proteins]
        return [100 * (own / other - 1) for own, other in zip(smooth, molecular, strict=True)]

    fit(crevices, "OFFSET", [0.1, 0.2, 0.3, 0.4], differences, "%")


if __name__ == "__main__":
    main()
