"""Other processes, forked from one that has imported mmkmax. A new one would take ten seconds."""

import os
import resource
import sys
from multiprocessing import get_context

CONTEXT = get_context("forkserver")
CONTEXT.set_forkserver_preload(["mmkmax.apis"])


def _command(arguments, environment, most_file_bytes):
    from mmkmax.cli import main

    os.environ.update(environment)
    for stream, name in ((sys.stdout, "stdout.txt"), (sys.stderr, "stderr.txt")):
        os.dup2(os.open(name, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), stream.fileno())
    if most_file_bytes:
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_file_bytes,) * 2)
    sys.exit(main(arguments))


def started(*arguments, most_file_bytes=None):
    """A command's process. It prints to stdout.txt and stderr.txt, in the current folder."""
    settings = [*map(str, arguments)], dict(os.environ), most_file_bytes
    process = CONTEXT.Process(target=_command, args=settings)
    process.start()
    return process


def exit_status(process):
    process.join(300)
    return process.exitcode
