"""Build each supported environment, and check that mmkmax installs, trains and predicts in it.

Prints the table in docs/install.md. An environment takes about 6 GB and is kept, so a second run
installs only mmkmax again. This script needs only the standard library.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TextIO

ROOT = Path(__file__).resolve().parents[1]
CROWD = "transformers", "timm", "albumentations", "peft", "wandb", "ultralytics"
# The crowd would otherwise look for updates, install packages and report its use.
QUIET = dict(
    HF_HUB_DISABLE_TELEMETRY="1",
    NO_ALBUMENTATIONS_UPDATE="1",
    WANDB_ERROR_REPORTING="false",
    WANDB_MODE="offline",
    YOLO_AUTOINSTALL="false",
    YOLO_OFFLINE="true",
)
STACK = "mmengine", "mmcv", "mmdet", "mmseg", "mmpretrain"
COMMANDS = (
    "doctor",
    "demo --work-dir demo --steps 4 --scenes 10",
    "train demo/config.py --work-dir demo/training --resume --cfg-options train_cfg.max_iters=6",
    "predict demo/config.py demo/training/iter_6.pth demo/data/val_images --out-dir predicted",
)
EXPORT = "export demo/config.py demo/training/iter_6.pth demo.onnx"  # with the `onnx` extra


@dataclass(frozen=True)
class Environment:
    python: str
    source: Literal["clone", "wheel", "git URL"] = "clone"
    extras: str = "openmmlab"
    pins: tuple[str, ...] = ()
    neighbours: tuple[str, ...] = ()  # installed beside mmkmax, and imported before it
    tests: tuple[str, ...] = ()


ENVIRONMENTS = {
    "oldest": Environment("3.11", extras="openmmlab,onnx", pins=("torch==2.6.0",)),
    "onedl": Environment("3.11", extras="onedl"),
    "wheel": Environment("3.12", "wheel"),
    "git": Environment("3.13", "git URL"),
    "crowded": Environment(
        "3.14", extras="openmmlab,onnx", neighbours=CROWD, tests=("tests/test_neighbours.py",)
    ),
}


class Shell:
    """Runs programs in a scratch folder, where no clone can stand in for the installed package."""

    def __init__(self, scratch: Path, log: TextIO) -> None:
        self.scratch, self.log = scratch, log
        self.variables = os.environ | QUIET | dict(PYTHONPATH="", YOLO_CONFIG_DIR=str(scratch))
        self.variables.pop("PYTHONDONTWRITEBYTECODE", None)  # pip is told to compile nothing

    def __call__(self, *words: str | Path) -> None:
        print("$", *words, file=self.log, flush=True)
        subprocess.run(
            words, cwd=self.scratch, env=self.variables, stdout=self.log, stderr=self.log
        ).check_returncode()

    def succeeds(self, *words: str | Path) -> bool:
        try:
            self(*words)
        except (OSError, subprocess.CalledProcessError):
            return False
        return True


def find_python(version: str, folder: Path, run: Shell) -> str | Path:
    name = f"python{version}"
    from_conda = folder / name / "bin" / "python"
    for python in (name, from_conda):
        if run.succeeds(python, "-c", "import ensurepip"):  # pyenv lists some that do not run
            return python
    if not shutil.which("micromamba"):
        raise FileNotFoundError(f"put {name} or micromamba on the PATH")
    run("micromamba", "create", "-y", "-p", folder / name, "-c", "conda-forge", f"python={version}")
    return from_conda


def install(environment: Environment, python: Path, run: Shell) -> None:
    pip = python, "-m", "pip"
    address = ROOT.as_uri()
    if environment.source == "wheel":
        run(*pip, "wheel", "--no-deps", ROOT)
        address = next(run.scratch.glob("mmkmax-*.whl")).as_uri()
    elif environment.source == "git URL":  # the last commit, without any later edits
        address = address.replace("file://", "git+file://localhost")
    others = [
        *environment.pins,
        *environment.neighbours,
        *(["pytest", "hypothesis"] if environment.tests else []),
    ]
    run(*pip, "uninstall", "--yes", "mmkmax")
    run(*pip, "install", "--no-compile", f"mmkmax[{environment.extras}] @ {address}", *others)
    if not run.succeeds(python, "-c", "import cv2"):  # for want of libGL
        run(*pip, "install", "--force-reinstall", "--no-deps", "opencv-python-headless")


def exercise(environment: Environment, python: Path, run: Shell) -> None:
    program: list[str | Path] = [python.with_name("mmkmax")]
    if environment.neighbours:
        imports = f"import sys, {', '.join(environment.neighbours)}"
        program = [python, "-c", f"{imports}; from mmkmax.cli import main; sys.exit(main())"]
    for command in (*COMMANDS, EXPORT) if "onnx" in environment.extras else COMMANDS:
        run(*program, *command.split())
    for tests in environment.tests:
        run(python, "-m", "pytest", "-p", "no:cacheprovider", ROOT / tests)


def installed_versions(python: Path) -> dict[str, str]:
    """By the name that is imported, which the forks share with the originals."""
    script = (
        "import json, importlib.metadata as m; "
        "print(json.dumps({k: m.version(v[0]) for k, v in m.packages_distributions().items()}))"
    )
    return json.loads(subprocess.check_output([python, "-I", "-c", script]))


def check(name: str, folder: Path, log: TextIO) -> list[str]:
    """The environment's row of the table."""
    environment, python = ENVIRONMENTS[name], folder / name / "bin" / "python"
    with tempfile.TemporaryDirectory() as scratch:
        run = Shell(Path(scratch), log)
        if not run.succeeds(python, "-m", "pip", "--version"):
            run(find_python(environment.python, folder, run), "-m", "venv", folder / name)
        install(environment, python, run)
        exercise(environment, python, run)
    versions = installed_versions(python)
    return [
        f"`{name}`",
        environment.python,
        versions["torch"].partition("+")[0],
        ", ".join(versions[module] for module in STACK),
        f"A {environment.source}",
        ", ".join(f"{module} {versions[module]}" for module in environment.neighbours),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(ENVIRONMENTS)} (default: all)")
    parser.add_argument("--folder", type=Path, default=Path("work_dirs/environments"))
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in ENVIRONMENTS]:
        parser.error(f"there is no environment {unknown[0]}; choose from {', '.join(ENVIRONMENTS)}")
    folder = args.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)

    print(f"| Name | Python | PyTorch | {', '.join(STACK)} | Installed from | Beside |")
    print("|---" * 6 + "|", flush=True)
    failed = False
    for name in args.names or ENVIRONMENTS:
        with (folder / f"{name}.log").open("w") as log:
            try:
                print("|", " | ".join(check(name, folder, log)), "|", flush=True)
            except (OSError, subprocess.CalledProcessError) as error:
                print(f"{name} FAILED; see {log.name}: {error}", file=sys.stderr)
                failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
