#!/usr/bin/env bash
# Usage: dist_train.sh CONFIG PROCESSES [train.py's options]
# For several machines, set NNODES, NODE_RANK, MASTER_ADDR and PORT on each.
set -euo pipefail
tools="$(dirname "$0")"
exec "$tools/launch_torchrun.sh" "${2:?usage: $0 CONFIG PROCESSES}" "$tools/train.py" "$1" "${@:3}"
