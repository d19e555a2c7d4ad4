#!/bin/sh
# Installs the pinned clients into .clients/. Each half is skipped while its list is unchanged.
set -eu

here=$(cd "$(dirname "$0")" && pwd)
target="$here/../../.clients"

command -v npm >/dev/null || { echo "The client tests need Node 20 or later, with npm." >&2; exit 1; }

if ! cmp -s "$here/requirements.txt" "$target/venv/installed"; then
    "${PYTHON:-python3}" -m venv --clear "$target/venv"
    "$target/venv/bin/python" -m pip --disable-pip-version-check --quiet install -r "$here/requirements.txt"
    cp "$here/requirements.txt" "$target/venv/installed"
fi

if ! cmp -s "$here/package.json" "$target/node/installed"; then
    mkdir -p "$target/node"
    cp "$here/package.json" "$target/node/"
    (cd "$target/node" && npm install --ignore-scripts --no-audit --no-fund --no-package-lock --loglevel=error)
    cp "$here/package.json" "$target/node/installed"
fi
