#!/usr/bin/env bash
# Usage: slurm_test.sh PARTITION JOB_NAME CONFIG CHECKPOINT [test.py's options]
set -euo pipefail
tools="$(dirname "$0")"
checkpoint="${4:?usage: $0 PARTITION JOB_NAME CONFIG CHECKPOINT}"
exec "$tools/launch_slurm.sh" "$1" "$2" "$tools/test.py" "$3" "$checkpoint" "${@:5}"
