#!/usr/bin/env bash
# qgis_process with this checkout enabled, in a throw-away profile.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
home=$(mktemp -d)
trap 'rm -rf "$home"' EXIT
mkdir -m 700 "$home/plugins" "$home/runtime"
ln -s "$root" "$home/plugins/sartomo"
mkdir -p "$home/profiles/default/QGIS"
printf '[PythonPlugins]\nsartomo=true\n' > "$home/profiles/default/QGIS/QGIS3.ini"

export QGIS_CUSTOM_CONFIG_PATH=$home QGIS_PLUGINPATH=$home/plugins
export XDG_RUNTIME_DIR=$home/runtime QT_QPA_PLATFORM=offscreen
program=$(command -v qgis_process)
# Debian 12's launcher passes an option that its own program rejects.
[[ ! -x $program.bin ]] || program+=.bin
# QGIS takes its Python libraries from the first python3 on the path.
PATH=$(dirname "$program"):$PATH "$program" "$@"
