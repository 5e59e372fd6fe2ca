"""The rules of the layout that import-linter does not check, and the kernels' cache."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SOURCES = [path for package in ("maggs", "integrators") for path in sorted((ROOT / package).rglob("*.py"))]


def test_a_package_reaches_another_through_its_init():
    trespasses = []
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom | ast.Import):
                for name in [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]:
                    owner = ROOT.joinpath(*name.split(".")).parent
                    if name.startswith(("maggs.", "integrators.")) and owner not in (*path.parents, ROOT / "maggs"):
                        trespasses.append((path.name, name))
    assert len(SOURCES) > 50 and trespasses == []


def test_each_file_starts_by_saying_its_job():
    silent = [path.name for path in SOURCES if not ast.get_docstring(ast.parse(path.read_text()))]
    assert silent == ["__main__.py", "_version.py"]


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"), [("inner", "x + 1", "x + 2", "30"), ("sizes", "10", "20", "40")]
)
def test_editing_a_helper_or_a_constant_recompiles_its_callers(name, old, new, expected, tmp_path):
    decorators = "from maggs._runtime import inlined, kernel\n"
    files = {
        "__init__": "",
        "sizes": "FACTOR = 10",
        "inner": decorators + "@inlined\ndef step(x):\n    return x + 1",
        "middle": decorators + "from toy.inner import step\nfrom toy.sizes import FACTOR\n"
        "@inlined\ndef scaled(x):\n    return FACTOR * step(x)",
        "outer": decorators + "from toy.middle import scaled\n@kernel\ndef run(x):\n    return scaled(x)",
    }
    (tmp_path / "toy").mkdir()
    for module, text in files.items():
        (tmp_path / "toy" / f"{module}.py").write_text(text)

    def result_and_cache_hits():
        code = "from toy.outer import run; print(run(1), len(run.stats.cache_hits))"
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
        command = [sys.executable, "-B", "-c", code]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.split()

    assert result_and_cache_hits() == ["20", "0"]
    assert result_and_cache_hits() == ["20", "1"]
    (tmp_path / "toy" / f"{name}.py").write_text(files[name].replace(old, new))
    assert result_and_cache_hits() == [expected, "0"]
