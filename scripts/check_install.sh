#!/bin/sh
# Install the last commit in the three ways that users do, each in a new environment outside the checkout,
# and run the example there. Arguments choose among: wheel sdist git.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
python=${CHECK_PYTHON:-$root/.venv/bin/python}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH
cd "$work"

sh "$root/scripts/build_dist.sh" "$work/dist"

for way in ${*:-wheel sdist git}; do
    case $way in
        wheel) target=$(echo "$work"/dist/*.whl) ;;
        sdist) target=$(echo "$work"/dist/*.tar.gz) ;;
        git) target="git+file://$root" ;;
        *) echo "'$way' is not one of: wheel sdist git" >&2; exit 2 ;;
    esac
    echo "== $way: pip install $target"
    mkdir "$way"
    (
        cd "$way"
        "$python" -m venv environment
        PATH="$PWD/environment/bin:$PATH"
        pip install --quiet --no-compile "$target"
        case $(covsis path) in */environment/*) ;; *) echo "covsis is not the installed one" >&2; exit 1 ;; esac
        covsis init kids_legacy run >/dev/null
        cd run
        cosmosis pipeline.ini >log.txt 2>&1 || { cat log.txt; exit 1; }
        python -c '
import numpy
total = numpy.load("output/covariance.npz")["total"]
assert numpy.isfinite(total).all() and (total.diagonal() > 0).all()
print("   wrote output/covariance.npz: %d x %d" % total.shape)'
    )
    rm -rf "$way"
done
echo "Each installation ran the example."
