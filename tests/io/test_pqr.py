import gzip

import ase.io
import MDAnalysis
import numpy as np
import pytest
from MDAnalysisTests import datafiles

from maggs import read_pqr

CLEAN = """\
ATOM      1  N   MET     1     -45.751 -100.406   10.410 -0.3000 1.8500
ATOM      2  CA  MET     1    1234.567 1000.250 -200.000  0.2137 2.2750
ATOM      3 HD21 ASN  1052       1.000    2.000    3.000  0.3300 0.0000
HETATM 10004 CA  CA   1053    -100.000    5.000    6.000  2.0000 1.3670
"""
VALUES = [
    (-45.751, -100.406, 10.41, -0.3, 1.85),
    (1234.567, 1000.25, -200, 0.2137, 2.275),
    (1, 2, 3, 0.33, 0),
    (-100, 5, 6, 2, 1.367),
]
VARIANTS = {
    "clean": CLEAN,
    "coordinates run together": CLEAN.replace(" -100.406", "-100.406")
    .replace(" 1000.250 -", "1000.250-")
    .replace("1053    -", "1053-"),
    "insertion codes": CLEAN.replace("MET     1 ", "MET     1A").replace("1052  ", "1052 B"),
    "fused chain": CLEAN.replace("ASN  1052", "ASN A1052"),
    "fused names": CLEAN.replace("HD21 ASN", "HD21AASN"),
    "some chains": CLEAN.replace("N   MET  ", "N   MET A").replace("ASN ", "ASN 2"),
    "elements": "".join(
        f"{line}  {element}\n" for line, element in zip(CLEAN.splitlines(), ("N", "C", "H", "CA2+"), strict=True)
    ),
    "fused serial": CLEAN.replace("HETATM 1", "HETATM1"),
    "tabs": "".join("\t".join(line.split()) + "\n" for line in CLEAN.splitlines()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "remarks": f"REMARK ATOM 1 was moved by 2 Å, déjà\n\n{CLEAN}TER\nCONECT 1 2\nEND".encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "one model": f"MODEL 1\n{CLEAN}ENDMDL\nEND\n",
    "cell": f"CRYST1   30.000   40.000   50.000  90.00  90.00  90.00 P 1           1\n{CLEAN}",
}


def read(tmp_path, content, **options):
    (tmp_path / "a.pqr").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_pqr(tmp_path / "a.pqr", **options)


def table(atoms):
    return np.column_stack([atoms.positions, atoms.get_initial_charges(), atoms.arrays["radii"]])


@pytest.mark.parametrize("name", VARIANTS)
def test_files_as_people_have_them(name, tmp_path):
    atoms = read(tmp_path, VARIANTS[name])
    assert np.array_equal(table(atoms), VALUES)
    assert list(atoms.symbols) == ["N", "C", "H", "Ca"] and not atoms.pbc.any()
    assert np.allclose(atoms.cell.lengths(), [30, 40, 50] if name == "cell" else 0)


@pytest.mark.parametrize("path", [datafiles.PQR, datafiles.PQR_icodes])
def test_real_files_match_mdanalysis(path):
    group = MDAnalysis.Universe(path).atoms
    assert np.allclose(table(read_pqr(path)), np.column_stack([group.positions, group.charges, group.radii]), atol=1e-5)


@pytest.mark.parametrize(
    "line",
    [
        "ATOM 5 N MET 1 1.0 2.0 3.0 0.5",
        "ATOM 5 N MET A 1 1.0 2.0 3.0 0.5",
        "ATOM 5 N MET 2 1 1.0 2.0 3.0 0.5",
        "ATOM 5 N MET 1 1.0 2.0 3.0 1.00 0.5 1.8",
        "ATOM 5 N MET 1 1.0 ******** 3.0 0.5 1.8",
        "ATOM 5 N MET 1 1,0 2,0 3,0 0,5 1,8",
        "ATOM 5 N MET 1 1.0 nan 3.0 0.5 1.8",
        "ATOM 5 N MET 1 1.0 2.0 3.0 0.5 -1.8",
        "TOM 5 N MET 1 1.0 2.0 3.0 0.5 1.8",
        "TERATOM 5 N MET 1 1.0 2.0 3.0 0.5 1.8",
        "CRYST1 30.0 40.0",
        "ATOM",
    ],
)
def test_a_bad_line_is_reported_with_its_number(line, tmp_path):
    with pytest.raises(ValueError, match="line 5: expected"):
        read(tmp_path, CLEAN + line)


def test_models_are_not_merged(tmp_path):
    content = f"MODEL 1\n{CLEAN}ENDMDL\nMODEL 2\n{CLEAN.replace('10.410', '11.000')}ENDMDL\n"
    with pytest.raises(ValueError, match="holds 2 models"):
        read(tmp_path, content)
    assert read(tmp_path, content, model=2).positions[0, 2] == 11


@pytest.mark.parametrize(("content", "message"), [("REMARK\n", "got none"), (VARIANTS["gzip"][:-9], "damaged")])
def test_empty_and_damaged_files(content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("name", ["clean", "insertion codes", "fused chain", "fused names", "some chains"])
def test_labels_are_kept(name, tmp_path):
    atoms = read(tmp_path, VARIANTS[name])
    ase.io.write(tmp_path / "a.xyz", atoms)
    arrays = ase.io.read(tmp_path / "a.xyz").arrays
    assert list(arrays["atomtypes"]) == ["N", "CA", "HD21", "CA"] and list(arrays["residuenumbers"]) == [
        1,
        1,
        1052,
        1053,
    ]
    assert [residue[-3:] for residue in arrays["residuenames"]] == ["MET", "MET", "ASN", "CA"]
    assert "".join(arrays["chains"]) == {"fused chain": "..A.", "some chains": "A.2."}.get(name, "....")
    assert "".join(arrays["insertioncodes"]) == ("AAB." if name == "insertion codes" else "....")


LIGAND = "HETATM    1  N   LIG     2       2.800   0.000   0.000  0.8000 1.8200\n"


@pytest.mark.parametrize(
    "seam", ["\nTER\nEND", "\nTER\nEND\n", "", "\nENDREMARK from PDB2PQR\n", "\nCONECT 1 2", "\nEND\n\ufeff"]
)
def test_joined_files_keep_every_atom(seam, tmp_path):
    assert np.array_equal(table(read(tmp_path, CLEAN.rstrip() + seam + LIGAND)), [*VALUES, (2.8, 0, 0, 0.8, 1.82)])


def test_an_atom_glued_to_a_remark_is_reported(tmp_path):
    with pytest.raises(ValueError, match="line 5"):
        read(tmp_path, f"{CLEAN}REMARK done{LIGAND}")


def test_end_parts_frames_but_not_a_dimer(tmp_path):
    assert len(read(tmp_path, f"MODEL 1\n{CLEAN}ENDMDL\nEND\nMODEL 1\n{LIGAND}ENDMDL\nEND\n")) == 5
    assert len(read(tmp_path, f"{LIGAND}END\n{LIGAND.replace('2.800', '6.800')}END\n")) == 2
    frames = f"{CLEAN}END\n{CLEAN.replace('10.410', '11.000')}END\n"
    with pytest.raises(ValueError, match="holds 2 models"):
        read(tmp_path, frames)
    assert read(tmp_path, frames, model=2).positions[0, 2] == 11


@pytest.mark.parametrize(
    "columns",
    [[(1, 31.2), (1, 29.8), (0.6, 38.7)], [(1, 0)] * 3, [(0, 0)] * 3, [(1, 1.5)] * 3, [(1, 131.2)] * 3, [(1, 25.0)]],
)
def test_a_pdb_file_is_not_taken_for_pqr(columns, tmp_path):
    rows = [
        f"ATOM  {n:5d}  CA  SER A   1    {1.4 * n:8.3f}   0.000   0.000{q:6.2f}{b:6.2f}           C\n"
        for n, (q, b) in enumerate(columns)
    ]
    with pytest.raises(ValueError, match="PDB2PQR"):
        read(tmp_path, "".join(rows))
    assert np.array_equal(table(read(tmp_path, "".join(rows), trust=True))[:, 3:], columns)


def test_spheres_of_unit_charge_are_read(tmp_path):
    rows = [f"ATOM {n} C SPH {n} {5 * n}.00 0.00 0.00 1.00 2.00\n" for n in range(4)]
    assert read(tmp_path, "".join(rows)).get_initial_charges().tolist() == [1] * 4
