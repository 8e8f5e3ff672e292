#!/usr/bin/env bash
# Use psrnet as a user would: installed, outside the checkout, with a config folder of their own.
#
#   scripts/check_wheel.sh                    build the wheel; dependencies are borrowed from .venv
#   scripts/check_wheel.sh REQUIREMENT        install that (a wheel, a git+file:// URL) with all it needs
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

if [ $# -gt 0 ]; then
  "${PYTHON:-python3}" -m venv env
  env/bin/pip install --quiet "$1"
else
  python=$checkout/.venv/bin/python
  "$python" -m build --outdir dist "$checkout" > /dev/null
  "$python" -m venv env
  env/bin/pip install --quiet --no-deps dist/*.whl
  site='import sysconfig; print(sysconfig.get_path("purelib"))'
  # A path in a .pth file lends its packages, but not its editable installs.
  "$python" -c "$site" > "$(env/bin/python -c "$site")/borrowed.pth"
fi
export PATH=$work/env/bin:$PATH PSRNET_CACHE=$work/cache
python -c 'import psrnet, sys; assert psrnet.__file__.startswith(sys.prefix), psrnet.__file__'

psrnet demo out=demo
test -s demo/heatmap.png

mkdir -p my_configs/experiment
cat > my_configs/experiment/mine.yaml <<'YAML'
# @package _global_
data: {n_people: 4}
trainer: {max_epochs: 1}
hydra:
  sweeper:
    params:
      psr.delay_ms: 8,24
YAML
psrnet sweep --config-dir my_configs experiment=mine out=mine
test "$(grep -c finished mine/results.csv)" = 2

python - <<'PYTHON'
import numpy as np
from psrnet.datasets.synthetic import Synthetic

people = Synthetic(n_people=2, n_days=1)
for name, entry in zip(["ada-1", "ada-2", "bob-1"], people.catalog().entries):
    np.savetxt(f"{name}.csv", people.read(entry).signal[0])
PYTHON
psrnet enroll people.db Ada ada-1.csv --fs 500
psrnet verify people.db Ada ada-2.csv --fs 500
psrnet verify people.db Ada bob-1.csv --fs 500 && status=0 || status=$?
test "$status" = 1
echo "the installed psrnet works with $(python --version)"
