"""Other processes, forked from one that has imported mmkmax. A new one would take ten seconds."""

import os
import sys
from multiprocessing import get_context

import torch

import tests.shortcuts  # noqa: F401

# A process that has looked for a card cannot pass it on to a fork.
CONTEXT = get_context("spawn" if torch.cuda.is_available() else "forkserver")
CONTEXT.set_forkserver_preload(["mmkmax.apis"])
_PATIENCE = 900 if torch.cuda.is_available() else 400  # seconds; other checks may share the card


def _command(arguments, environment, most_file_bytes):
    from mmkmax.cli import main

    os.environ.update(environment)
    for stream, name in ((sys.stdout, "stdout.txt"), (sys.stderr, "stderr.txt")):
        os.dup2(os.open(name, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), stream.fileno())
    if most_file_bytes:
        import resource  # Windows lacks it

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


def _answer(sender, variables, function, arguments):
    os.environ.update(variables)
    sender.send(function(*arguments))


def results_of(function, *arguments, variables=({},)):
    """Call it in a process of its own for each set of environment variables, all at once."""
    calls = {}
    for own in variables:
        receiver, sender = CONTEXT.Pipe(duplex=False)
        settings = sender, os.environ | own, function, arguments
        calls[receiver] = CONTEXT.Process(target=_answer, args=settings)
        calls[receiver].start()
        sender.close()  # so that a failure, which the process prints, is an EOFError here
    try:
        assert all(receiver.poll(_PATIENCE) for receiver in calls), "it has taken too long"
        return [receiver.recv() for receiver in calls]
    finally:
        for process in calls.values():
            process.kill()
