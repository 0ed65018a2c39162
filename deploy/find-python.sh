#!/bin/sh
# Print a Python that can run pqpf: the one that is given, or else the first on the PATH.
set -eu

is_recent() {
  "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
}

fail() {
  echo "$*" >&2
  exit 1
}

if [ -n "${1-}" ]; then
  command -v "$1" >/dev/null || fail "$1 is missing"
  is_recent "$1" || fail "$1 is not Python 3.11 or later"
  echo "$1"
  exit
fi

for program in python3 python3.13 python3.12 python3.11 python3.14 python; do
  if is_recent "$program"; then
    echo "$program"
    exit
  fi
done
fail "pqpf needs Python 3.11 or later, and there is none on the PATH. Install one, or name it: see docs/first-steps.md."
