#!/usr/bin/env bash
# Usage: slurm_train.sh PARTITION JOB_NAME CONFIG WORK_DIR [train.py's options]
set -euo pipefail
tools="$(dirname "$0")"
work_dir="${4:?usage: $0 PARTITION JOB_NAME CONFIG WORK_DIR}"
exec "$tools/launch_slurm.sh" "$1" "$2" "$tools/train.py" "$3" --work-dir "$work_dir" "${@:5}"
