"""The docs' snippets and the examples run, and the reference names everything."""

import importlib.util
import inspect
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPET = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
EXAMPLES = [path for path in sorted((ROOT / "examples").glob("*.py")) if "= parse_options(" in path.read_text()]
# What some examples and pages need beyond the extra `dev`.
APBS_EXAMPLES = Path(os.environ.get("APBS_EXAMPLES", "/usr/share/apbs/examples"))
NEEDS_GPAW = [pytest.mark.slow, pytest.mark.skipif(not importlib.util.find_spec("gpaw"), reason="needs GPAW")]
MARKS = {
    "charging_slab": NEEDS_GPAW,
    "dft": NEEDS_GPAW,
    "lysozyme_pka": [pytest.mark.slow, pytest.mark.skipif(not APBS_EXAMPLES.exists(), reason="needs APBS's files")],
}


def with_marks(path):
    return pytest.param(path, id=path.stem, marks=MARKS.get(path.stem, ()))


@pytest.mark.parametrize("page", [with_marks(page) for page in PAGES if SNIPPET.search(page.read_text())])
def test_snippets_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(SNIPPET.findall(page.read_text())), {})
    printed = capsys.readouterr().out
    assert printed and "nan" not in printed


@pytest.mark.parametrize("name", ["files.md", "trajectories.md", pytest.param("binding.md", marks=pytest.mark.slow)])
def test_the_first_commands_print_what_the_page_says(name, tmp_path):
    commands, expected = re.findall(r"^```(?:sh|text)\n(.*?)^```", (ROOT / "docs" / name).read_text(), re.S | re.M)[:2]
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = subprocess.check_output(["sh", "-ec", commands], cwd=tmp_path, env=environment, text=True)
    got, stated = ([float(word) for word in re.findall(r"-?\d+\.?\d*", text)] for text in (printed, expected))
    assert got == pytest.approx(stated, rel=1e-3)


@pytest.mark.parametrize("example", list(map(with_marks, EXAMPLES)))
def test_examples_draw_their_picture(example, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.setattr(sys, "argv", [example.name, "--quick", "--output", str(tmp_path)])
    runpy.run_path(str(example), run_name="__main__")
    assert (tmp_path / f"{example.stem}.png").stat().st_size > 10_000


def test_links_lead_somewhere():
    targets = [page.parent / link for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert targets and [target for target in targets if not target.exists()] == []


@pytest.mark.parametrize("package", ["maggs", "maggs.analysis", "maggs.dft", "integrators"])
def test_the_reference_lists_every_name_with_its_arguments(package):
    module, reference = importlib.import_module(package), (ROOT / "docs" / "api.md").read_text()
    for name in set(module.__all__) - {"__version__"}:
        entry = re.search(rf"`{package}\.{name}(?:\((.*?)\))?`", reference)
        assert entry, name
        if entry[1] is not None:
            listed = re.findall(r"\w+", entry[1])
            arguments = list(inspect.signature(getattr(module, name)).parameters)
            assert listed == (arguments[: len(listed)] if "..." in entry[1] else arguments)
