#!/usr/bin/env bash
# Usage: launch_torchrun.sh PROCESSES SCRIPT [its arguments]
set -euo pipefail
exec "${PYTHON:-python}" -m torch.distributed.run \
    --nnodes "${NNODES:-1}" --node-rank "${NODE_RANK:-0}" \
    --master-addr "${MASTER_ADDR:-127.0.0.1}" --master-port "${PORT:-29500}" \
    --nproc-per-node "$1" "${@:2}" --launcher pytorch
