#!/usr/bin/env bash
# Usage: launch_slurm.sh PARTITION JOB_NAME SCRIPT [its arguments]
# Set GPUS (in all), GPUS_PER_NODE, CPUS_PER_TASK and SRUN_ARGS as needed.
set -euo pipefail
per_node="${GPUS_PER_NODE:-8}"
read -ra extra <<< "${SRUN_ARGS:-}"
exec srun --partition="$1" --job-name="$2" --kill-on-bad-exit=1 \
    --ntasks="${GPUS:-8}" --ntasks-per-node="$per_node" --gres="gpu:$per_node" \
    --cpus-per-task="${CPUS_PER_TASK:-5}" ${extra[@]+"${extra[@]}"} \
    "${PYTHON:-python}" -u "${@:3}" --launcher slurm
