"""Start-up, in fresh processes."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import superlearner
from superlearner.kernels import jit

FIT = """
import superlearner
model = superlearner.ElasticNet(penalty=0).fit([[0], [1], [2]], [1, 3, 5])
print(superlearner.__file__, model.predict([[3]]).round(3))
"""


def test_heavy_libraries_are_imported_only_when_used():
    code = (
        "import sys, superlearner; superlearner.SuperLearner(['mean', 'glm'], folds=2).fit([[0], [1]], [1, 3]);"
        "print({'numba', 'xgboost', 'statsmodels', 'formulaic', 'matplotlib', 'hetdecomp'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.skipif(os.name != "posix", reason="the fallback folder is for POSIX systems")
def test_an_install_without_a_writable_folder_or_home_compiles_once_and_says_so(tmp_path):
    package = tmp_path / "superlearner"
    shutil.copytree(Path(superlearner.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the place of a folder stops even root, whom permissions do not.
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "XDG"))}
    environment.update(HOME=str(tmp_path / "home"), TMPDIR=str(tmp_path))
    first, second = (
        subprocess.run([sys.executable, "-c", FIT], cwd=tmp_path, env=environment, capture_output=True, text=True)
        for _ in range(2)
    )
    assert first.stdout == second.stdout == f"{package / '__init__.py'} [7.]\n"
    assert first.stderr.count("Compiling") == 1 and "only once" in first.stderr
    assert second.stderr == ""


@pytest.mark.skipif(os.name != "posix", reason="the fallback folder is for POSIX systems")
def test_a_cache_folder_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(jit, "entry_points", [])
    monkeypatch.setattr(jit, "uncached", [])
    folder = jit._private_folder()
    folder.chmod(0o777)
    with pytest.raises(OSError, match="not private"):
        jit._private_folder()
    # A function without a source file has no cache anywhere, and must still compile.
    assert jit.kernel("f8(f8)")(eval("lambda x: 2 * x"))(2.0) == 4
    assert jit.uncached
