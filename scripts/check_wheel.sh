#!/usr/bin/env bash
# Builds the wheel, installs it outside the checkout, and runs it there with no ROS.
# Usage: scripts/check_wheel.sh [PYTHON]
set -euo pipefail
python=${1:-python3}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
mkdir "$scratch/source"
cp -r dkoop_ros config launch resource rviz package.xml setup.* LICENSE "$scratch/source"
"$python" -m pip wheel --quiet --no-deps --wheel-dir "$scratch" "$scratch/source"
"$python" -m venv --without-pip "$scratch/env"
unset PYTHONPATH
"$python" -m pip --python "$scratch/env/bin/python" install --quiet --no-compile "$scratch"/*.whl
cd "$scratch"
test "$(env/bin/dkoop --version)" = "$(sed -n 's|.*<version>\(.*\)</version>|\1|p' source/package.xml)"
env/bin/dkoop simulate --scenario doorway --out run
grep -q '"reached": true' run/summary.json
status=0
env/bin/dkoop demo 2>refusal || status=$?
test "$status" = 2
grep 'install the `ros` extra' refusal
