"""Writes sartomo-<version>.zip, for QGIS's "Install from ZIP", into dist/ or the given folder."""

import configparser
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# The plugin repository refuses shell scripts and compiled files, and has no use for tests.
ALLOWED = (
    "__init__.py",
    "api.py",
    "metadata.txt",
    "LICENSE",
    "README.md",
    "docs/*.md",
    "docs/images/*.png",
    "icons/*.svg",
    "plugin/**/*.py",
    "processing_provider/**/*.py",
    "processing_provider/**/*.model3",
    "solvers/**/*.py",
    "stack/**/*.py",
)


def make_zip(folder: Path) -> Path:
    metadata = configparser.ConfigParser(interpolation=None)
    metadata.read(ROOT / "metadata.txt", encoding="utf-8")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"sartomo-{metadata['general']['version']}.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(file for pattern in ALLOWED for file in ROOT.glob(pattern)):
            archive.write(file, f"sartomo/{file.relative_to(ROOT).as_posix()}")
    return path


if __name__ == "__main__":
    print(make_zip(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "dist"))
