"""Text files as editors and spreadsheets save them."""

import csv
import gzip
import io
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from maggs import read_pqr
from maggs.io import read_charges, read_structures, write_table

CLEAN = {
    "a.pqr": "ATOM 1 OH2 TIP3 A 1 -1.250 0.000 2.500 -0.8340 1.7700\n"
    "ATOM 2 H5'' TIP3 A 1 1.000 -0.500 3.000 0.4170 0.2245\n",
    "a.xyz": '2\nLattice="9.0 0.0 0.0 -1.5 9.0 0.0 0.0 0.0 9.0" '
    'Properties=species:S:1:pos:R:3:charge:R:1 pbc="T T F"\n'
    "O -1.25 0.0 2.5 -0.834\nH 1.0 -0.5 3.0 0.417\n",
    "q.txt": "-0.834\n0.417\n",
}


def as_cells(text, split=str.split, decimal=".", **dialect):
    rows, out = (
        [
            [cell.replace(".", decimal) if "=" not in line else cell for cell in split(line)]
            for line in text.splitlines()
        ],
        io.StringIO(),
    )
    csv.writer(out, **dialect).writerows(row + [""] * (max(map(len, rows)) - len(row)) for row in rows)
    return out.getvalue()


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-32": lambda text: text.encode("utf-32"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "typographic minus": lambda text: text.replace("-", "\u2212"),
    "dash in a code page": lambda text: text.replace("-", "\u2013").encode("cp1252"),
    "curly quotes and hard blanks": lambda text: (
        text.replace('="', "=\u201c").replace('"', "\u201d").replace(" ", "\u00a0")
    ),
    "trailing comma": lambda text: text.replace("\n", ",\n"),
    "no last line end": str.rstrip,
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n"),
    "title": lambda text: f"Charges of run 3, in e\n\n{text}",
    "quoted lines": lambda text: as_cells(text, lambda line: [line], quoting=csv.QUOTE_ALL),
    "commas": as_cells,
    "quoted cells": lambda text: as_cells(text, quoting=csv.QUOTE_ALL),
    "tabs": lambda text: as_cells(text, delimiter="\t"),
    "semicolons and decimal commas": lambda text: as_cells(text, decimal=",", delimiter=";"),
    "blanks and decimal commas": lambda text: text.replace(".", ","),
    "quoted decimal commas": lambda text: as_cells(text, decimal=","),
}


def read(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    if path.suffix == ".txt":
        return read_charges(path).tolist()
    (atoms,) = read_structures([path], None, False)
    return {name: array.tolist() for name, array in atoms.arrays.items()}, atoms.cell.tolist(), atoms.pbc.tolist()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", CLEAN)
def test_each_form_gives_the_clean_files_result(name, form, tmp_path):
    clean = read(tmp_path / name, CLEAN[name])
    assert (clean if name == "q.txt" else clean[0]["initial_charges"]) == [-0.834, 0.417]
    assert read(tmp_path / name, FORMS[form](CLEAN[name])) == clean


@pytest.mark.parametrize(
    "text",
    [
        "charge\n-0.834\n0.417",
        "atom,q (e),mass\nO,-0.834,16\nH,0.417,1",
        "index;Charge\n1;-0,834\n2;0,417\n;\n",
        "-0,834 # O\n0,417",
        "Partial charges\n-0,834\n0,417",
        "Charges, in e\n-0,834\n0,417",
        ",charge\n0,-0.834\n1,0.417",
        "atom,q,mass\n,-0.834,16\nH,0.417,1",
        "atom,charge\n,(e)\nO,-0.834\nH,0.417\nTotal,-0.417",
        "The charge of each atom\nfrom run 3\n-0.834\n0.417\nsum -0.417",
    ],
)
def test_tables_of_charges(text, tmp_path):
    assert read(tmp_path / "q.txt", text) == [-0.834, 0.417]


@pytest.mark.parametrize("text", ["1,1\n2,0", "1 0.5\n2 -0.5", "0.5\nn/a\n-0.5", "0.5\nnan", "0.5\n0,1,2", "charge\n"])
def test_what_could_be_misread_as_charges_is_refused(text, tmp_path):
    with pytest.raises(ValueError, match=r"expected one charge|got no number"):
        read(tmp_path / "q.txt", text)


@pytest.mark.parametrize("row", ["O,N/A,16", "O,,16", "O", "O,1,2,3"])
def test_a_bad_first_row_is_named(row, tmp_path):
    with pytest.raises(ValueError, match="line 2: expected one charge"):
        read(tmp_path / "q.txt", f"atom,charge,mass\n{row}\nH,0.417,1")


def test_an_xyz_row_with_a_column_too_many_is_refused(tmp_path):
    with pytest.raises(ValueError, match="expected the 5 columns"):
        read(tmp_path / "a.xyz", CLEAN["a.xyz"].replace("O -1.25", "O 1 -1.25"))


@pytest.mark.parametrize("title", ["", "Atoms of run 3\n", "REMARK 1\n", "ATOM,serial,name,residue\n"])
@pytest.mark.parametrize(
    "line",
    [
        "ATOM      1  NA  NA      1       5.000-101.000-101.000  1.0000 2.0000",
        "ATOM      1  NA  NA  A1001       5.000  10.000-101.000  1.0000 2.0000",
        "HETATM12345  NA  NA      1A      5.0001010.0001010.000  1.0000 2.0000",
        "ATOM 1 NA NA 1 5.000 1.000 1.000 1.0000 2.0000 PROA NA",
    ],
)
def test_the_first_atom_is_no_title(title, line, tmp_path):
    arrays = read(tmp_path / "a.pqr", f"{title}{line}\n{CLEAN['a.pqr']}")[0]
    assert arrays["initial_charges"] == [1, -0.834, 0.417] and arrays["positions"][0][0] == 5


@pytest.mark.parametrize(
    "line",
    [
        "ATOM 1 NA NA 1 5.0 1.0 #REF! #REF! #REF!",
        "TOM 1 NA NA 1 5.000-101.000-101.000 1.0 2.0",
        "atom 1 NA",
        "ATOM 1 NA NA 1 5,0 1,0 1,0 1,0 2,0",
    ],
)
def test_a_broken_first_atom_is_named(line, tmp_path):
    with pytest.raises(ValueError, match="line 1"):
        read(tmp_path / "a.pqr", f"{line}\n{CLEAN['a.pqr']}")


@pytest.mark.parametrize("reader", [read_pqr, lambda path: read_structures([path], None, False)[0]])
def test_a_pipe_loses_no_atom(reader, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor(1) as pool:
        pool.submit(pipe.write_text, CLEAN["a.pqr"] * 1000)
        assert len(reader(pipe)) == 2000


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    risky, plain = (
        ["=1+1", "+A", "-A", "@SUM(1)", "1E5", "001", "MAR1", "2DEC", "TRUE", "\t=1"],
        ["ALA", "SEP", "H5''", "", "a,b"],
    )
    write_table(tmp_path / "a.csv", {"name": risky + plain, "value": np.full(15, -1.5)})
    with (tmp_path / "a.csv").open() as file:
        assert list(csv.reader(file))[1:] == [[name, "-1.5"] for name in [f"'{name}" for name in risky] + plain]
