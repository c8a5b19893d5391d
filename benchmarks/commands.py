"""Running a command as a user does."""

import subprocess
import sys


def mmkmax(*arguments: object) -> str:
    """Shows the output as it comes, and returns it."""
    command, lines = [sys.executable, "-um", "mmkmax", *map(str, arguments)], []
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        for line in process.stdout or ():
            print(line, end="", flush=True)
            lines.append(line)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return "".join(lines)
