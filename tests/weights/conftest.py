import socket
from pathlib import Path
from typing import NamedTuple

import pytest

from mmkmax.weights.published import PUBLISHED
from tests.support import build_model
from tests.weights.support import (
    TINY_RELEASE,
    TINY_TF,
    Reply,
    Server,
    checkpoint_files,
    narrow_tensors,
    packed,
)

_TINY = """
_base_ = {base!r}
arch = dict(depths=[1, 1, 1, 1], channels=[8, 16, 24, 40])
blocks = ["KMaXAxialBlock"] * 2 + ["KMaXBottleneckBlock"] * 2
model = dict(
    backbone=dict(_delete_=True, type="KMaXConvNeXt", arch=arch),
    head=dict(
        in_channels=arch["channels"],
        pixel_decoder=dict(blocks=blocks, dilations={dilations}),
        cluster_decoder=dict(depths=[1, 1, 1]),
    ),
)
"""


@pytest.fixture(autouse=True)
def _loopback_only(tmp_path, monkeypatch):
    """An empty cache, and no way to any other host."""
    look_up = socket.getaddrinfo

    def guarded(host, *args, **kwargs):
        if host != "127.0.0.1":
            pytest.fail(f"a test reached for {host}")
        return look_up(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "torch"))
    monkeypatch.setenv("MMKMAX_WEIGHTS_URL", (tmp_path / "no-mirror").as_uri())


@pytest.fixture
def server(monkeypatch, _loopback_only):
    with Server() as server:
        monkeypatch.setenv("MMKMAX_WEIGHTS_URL", server.url)
        yield server
        server.shutdown()


class Tiny(NamedTuple):
    tf: Path
    release: Path
    tensors: dict


@pytest.fixture(scope="session")
def tiny(project, tmp_path_factory):
    """A narrow model of each network, named as published ones are, and TensorFlow weights."""
    folder = tmp_path_factory.mktemp("tiny")
    tf, release = folder / f"{TINY_TF}.py", folder / f"{TINY_RELEASE}.py"
    for path, dilations in ((tf, [1, 1, 2, 2]), (release, None)):
        path.write_text(_TINY.format(base=str(project.config), dilations=dilations))
    return Tiny(tf, release, narrow_tensors(build_model(tf)))


@pytest.fixture
def published(tiny, server, monkeypatch):
    """The narrow configs stand in for the shipped ones, and the server has their archive."""
    configs = {path.stem: path for path in (tiny.tf, tiny.release)}
    for module in ("configuration.loading", "weights.lookup"):
        monkeypatch.setattr(f"mmkmax.{module}.shipped_configs", lambda: configs)
    archive = packed(checkpoint_files(tiny.tensors))
    server.replies[f"/{PUBLISHED[TINY_TF].download.file}"] = Reply(archive)
    return tiny
