#!/usr/bin/env bash
# Puts Windows' Python and this checkout's cellrig under Wine, in .tools/windows.
# Needs wine, binutils and micromamba. Usage: set-up.sh UV
set -euo pipefail
uv=$1
home=$PWD/.tools/windows
for tool in wine ld micromamba; do
    command -v $tool >/dev/null || { echo "make test-windows needs $tool." >&2; exit 2; }
done

if [ ! -e "$home/python/python.exe" ]; then
    micromamba create -q -y -p "$home/python" --platform win-64 --override-channels -c conda-forge python=3.11
fi
packages=$home/python/Lib/site-packages
"$uv" pip install --quiet --python-platform x86_64-pc-windows-msvc --python-version 3.11 \
    --target "$packages" --no-config --reinstall-package cellrig .

# Wine 8 lacks a call that pyserial binds on import.
cat >"$packages/sitecustomize.py" <<'PYTHON'
import sys, types
ports = sys.modules["serial.tools.list_ports_windows"] = types.ModuleType("list_ports_windows")
ports.comports = lambda include_links=False: []
PYTHON

export WINEPREFIX=$home/prefix WINEDEBUG=-all
[ -d "$WINEPREFIX" ] || wineboot -i </dev/null >/dev/null 2>&1

# It also lacks the library from which packages built with Rust take random numbers.
library=$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll
if [ ! -e "$library" ]; then
    printf 'LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n' >"$home/random.def"
    ld -m i386pep --shared -e 0 -o "$library" "$home/random.def"
fi
