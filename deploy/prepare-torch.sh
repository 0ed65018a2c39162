#!/bin/sh
# Before pqpf goes into an environment: install PyTorch's CPU build if it is asked for, or else say what pip will fetch.
# Usage: prepare-torch.sh ENVIRONMENT CONSTRAINTS [default|cpu]
set -eu

case ${3:-default} in
  cpu)
    # PyTorch's index has few of its dependencies at the pinned versions. They come later, with pqpf's own.
    "$1/bin/pip" install --no-deps --constraint "$2" \
      --index-url "${TORCH_CPU_INDEX:-https://download.pytorch.org/whl/cpu}" torch
    ;;
  default)
    echo "PyTorch usually comes with about 2.7 GB of CUDA libraries, which only an NVIDIA GPU uses."
    echo "To do without them, press Ctrl-C, and run this again with TORCH=cpu (for install.sh: --torch cpu)."
    ;;
  *)
    echo "PyTorch's build is default or cpu, not $3" >&2
    exit 1
    ;;
esac
