#!/bin/sh
# Build the sdist and the wheel of the last commit into the folder given, and check that PyPI would take them.
# On Linux, auditwheel copies the OpenMP library into the wheel, and tags it with the oldest C library that it runs on.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
PATH="$root/.venv/bin:$PATH"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

quietly() { "$@" >"$work/log" 2>&1 || { cat "$work/log"; exit 1; }; }

git clone --quiet "$root" "$work/source"
quietly python -m build --outdir "$work/built" "$work/source"
if [ "$(uname)" = Linux ]; then
    quietly python -m auditwheel repair --wheel-dir "$work/repaired" "$work"/built/*.whl
    rm "$work"/built/*.whl
    mv "$work"/repaired/*.whl "$work/built"
fi
quietly python -m twine check --strict "$work"/built/*

mkdir -p "$1"
for file in "$work"/built/*; do
    mv "$file" "$1"
    echo "Built $1/${file##*/}"
done
[ -n "${COVSIS_REPOSITORY:-}" ] ||
    echo "The description names its files but has no links. To get links, set COVSIS_REPOSITORY: see CONTRIBUTING.md."
