# Sourced by the other scripts. `use NAME [pip arguments]` makes .venv-NAME with the package
# installed, unless it is up to date, and puts it first on PATH. PYTHON picks the interpreter.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# Packages are installed uncompiled, so without a cache every process would compile them again.
unset PYTHONDONTWRITEBYTECODE

use() {
  local venv="$root/.venv-$1" python="${PYTHON:-python3}" stamp
  shift
  stamp=$({ cat "$root"/setup.cfg "$root"/ci/*.txt; echo "$python $root $*"; } | cksum)
  if [ "$(cat "$venv/stamp" 2>/dev/null)" != "$stamp" ]; then
    echo "Setting up $venv ..." >&2
    "$python" -m venv --clear "$venv"
    (cd "$root" && "$venv/bin/python" -m pip install --quiet --no-compile "$@") >&2
    echo "$stamp" >"$venv/stamp"
  fi
  export PATH="$venv/bin:$PATH"
}

# `use_set oldest` or `use_set latest`: the test tools on that set of dependencies.
use_set() {
  use "$1" --editable ".[dev]" --constraint "ci/$1.txt"
}
