#!/usr/bin/env bash
# Installs what is missing on Debian or Ubuntu: QGIS from apt, the tools in a venv.
set -euo pipefail
cd "$(dirname "$0")/.."

packages=(qgis python3-qgis python3-gdal python3-numpy python3-scipy python3-matplotlib
          python3-venv libopenblas0 fonts-dejavu-core git xvfb xauth libgl1-mesa-dri)
missing=()
for package in "${packages[@]}"; do
    dpkg-query -W -f='${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
done
if ((${#missing[@]})); then
    as_root=(env DEBIAN_FRONTEND=noninteractive)
    ((EUID == 0)) || as_root=(sudo "${as_root[@]}")
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}"
fi

if ! cmp -s requirements-dev.txt .venv/requirements-dev.txt; then
    # QGIS lives in the system's Python, and its GDAL is built against the system's numpy.
    /usr/bin/python3 -m venv --system-site-packages .venv
    numpy=$(/usr/bin/python3 -c 'import numpy; print(numpy.__version__)')
    .venv/bin/pip install --quiet -r requirements-dev.txt "numpy==$numpy"
    cp requirements-dev.txt .venv/
fi
