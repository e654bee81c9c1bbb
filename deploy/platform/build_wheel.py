"""Builds the wheel for a platform that has its own Spark and Delta: the same code, without those dependencies.

From anywhere: python deploy/platform/build_wheel.py [FOLDER]. The folder is by default `dist`, beside this file.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
ENGINES = r"pyspark|delta-spark|pysail"
OLDEST_PYTHON = "3.12"  # that of Databricks Runtime 17


def without_engines(pyproject: str) -> str:
    return re.sub(rf'^ *"({ENGINES})[\[<>=].*\n', "", pyproject, flags=re.MULTILINE)


def for_platforms(pyproject: str) -> str:
    """A platform chooses its own Python, too."""
    return re.sub(
        r"(?m)^requires-python = .*", f'requires-python = ">={OLDEST_PYTHON}"', without_engines(pyproject)
    )


def main() -> None:
    root, out = HERE.parents[1], Path(sys.argv[1] if len(sys.argv) > 1 else HERE / "dist").resolve()
    with tempfile.TemporaryDirectory() as folder:
        for name in ("libs", "jobs"):
            shutil.copytree(root / name, Path(folder, name), ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(root / "README.md", folder)
        pyproject = (root / "pyproject.toml").read_text(encoding="utf-8")
        Path(folder, "pyproject.toml").write_text(for_platforms(pyproject), encoding="utf-8")
        for earlier in out.glob("shelfwise-*.whl"):
            earlier.unlink()
        subprocess.run(
            [sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", out, folder], check=True
        )


if __name__ == "__main__":
    main()
