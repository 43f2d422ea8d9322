#!/usr/bin/env bash
# Installs conda-forge's QGIS, with the newest numpy and GDAL, into the given folder (3 GB).
set -euo pipefail
prefix=$1
cd "$(dirname "$0")/.."

command -v micromamba >/dev/null || { echo "This needs micromamba on the PATH." >&2; exit 1; }
packages=("qgis=3.44" scipy matplotlib-base pip)
wanted=$(echo "${packages[@]}"; cat requirements-dev.txt)
if [[ $(cat "$prefix/sartomo-packages.txt" 2>/dev/null) != "$wanted" ]]; then
    [[ -d $prefix/conda-meta ]] && verb=install || verb=create
    micromamba $verb --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge \
        "${packages[@]}"
    "$prefix/bin/python" -m pip install --quiet -r requirements-dev.txt
    echo "$wanted" > "$prefix/sartomo-packages.txt"
fi
