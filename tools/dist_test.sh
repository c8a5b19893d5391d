#!/usr/bin/env bash
# Usage: dist_test.sh CONFIG CHECKPOINT PROCESSES [test.py's options]
set -euo pipefail
tools="$(dirname "$0")"
exec "$tools/launch_torchrun.sh" "${3:?usage: $0 CONFIG CHECKPOINT PROCESSES}" "$tools/test.py" "$1" "$2" "${@:4}"
