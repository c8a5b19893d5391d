"""`hf://` addresses, through the real client and a mock Hub on the loopback interface."""

import hashlib
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote

import pytest
import torch

from mmkmax.apis import load_config, load_model
from mmkmax.errors import InputError
from tests.weights.saved_support import rewrite, tiny_config

constants = pytest.importorskip("huggingface_hub.constants")
OLD, NEW = "a" * 40, "b" * 40


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        repository, _, rest = self.path.partition("/resolve/")
        revision, _, name = unquote(rest).rpartition("/")
        commit = self.server.refs.get(revision, revision)
        if repository != "/me/scenes":
            return self.answer(404, {"X-Error-Code": "RepoNotFound"})
        if commit not in self.server.commits:
            return self.answer(404, {"X-Error-Code": "RevisionNotFound"})
        if not (path := self.server.commits[commit] / name).is_file():
            return self.answer(404, {"X-Error-Code": "EntryNotFound"})
        content = path.read_bytes()
        self.server.sent += [name] * (self.command == "GET")
        etag = hashlib.sha256(content).hexdigest()
        return self.answer(200, {"X-Repo-Commit": commit, "ETag": f'"{etag}"'}, content)

    do_HEAD = do_GET

    def answer(self, status, headers, content=b""):
        self.send_response(status)
        for header in (*headers.items(), ("Content-Length", len(content))):
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(content * (self.command == "GET"))

    def log_message(self, *_):
        pass


@pytest.fixture
def hub(saved, tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.commits = {OLD: saved, NEW: Path(shutil.copytree(saved, tmp_path / "new"))}
        rewrite("new", {"model.merger.thing_threshold": 0.6})
        server.refs, server.sent = {"main": NEW, "refs/pr/1": OLD}, []
        # What HF_ENDPOINT and its like would set, had the client not read them at import.
        address = f"http://127.0.0.1:{server.server_port}"
        template = constants.HUGGINGFACE_CO_URL_TEMPLATE.replace(constants.ENDPOINT, address)
        settings = dict(
            ENDPOINT=address, HUGGINGFACE_CO_URL_TEMPLATE=template, HF_HUB_OFFLINE=False
        )
        settings |= dict(HF_HUB_DISABLE_TELEMETRY=True, HF_HUB_DISABLE_IMPLICIT_TOKEN=True)
        for name, value in (settings | dict(HF_HUB_CACHE=str(tmp_path / "cache"))).items():
            monkeypatch.setattr(constants, name, value)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_two_files_are_fetched_once_and_serve_offline(hub, saved, monkeypatch):
    expected = load_model(saved).state_dict()
    load_config("hf://me/scenes")
    assert hub.sent == ["config.json"]
    models = [load_model("hf://me/scenes"), load_model(tiny_config(), Path("hf://me/scenes"))]
    assert hub.sent == ["config.json", "model.safetensors"]

    hub.shutdown()
    hub.server_close()
    models += [
        load_model("hf://me/scenes"),
        load_model(f"cache/models--me--scenes/snapshots/{NEW}"),
    ]
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    for model in (*models, load_model("hf://me/scenes")):
        assert all(torch.equal(one, expected[key]) for key, one in model.state_dict().items())
    with pytest.raises(InputError, match=r"cannot be reached, and config\.json is not cached"):
        load_model("hf://me/other")


def test_a_revision_is_followed_and_both_files_come_from_one_commit(hub):
    assert load_model("hf://me/scenes@refs/pr/1").merger.thing_threshold == 0.3
    cfg = load_config("hf://me/scenes")
    hub.refs["main"] = "c" * 40
    assert load_model(cfg).merger.thing_threshold == 0.6


@pytest.mark.parametrize(
    "address, cause",
    [
        ("hf://me/other", "no such model"),
        ("hf://me/scenes@v9", "no such revision"),
        ("hf://me/scenes", "it has no model.safetensors"),
        ("hf://scenes", "hf://OWNER/NAME"),
        ("hf://me/scenes@../x", "hf://OWNER/NAME"),
    ],
)
def test_what_is_missing_is_named(hub, address, cause):
    Path("new/model.safetensors").unlink()
    with pytest.raises(InputError, match=f"^{address}.*{cause}"):
        load_model(address)


def test_the_weights_of_a_refused_model_are_not_fetched(hub):
    rewrite("new", dict(custom_imports=dict(imports=["marking"])))
    with pytest.raises(InputError, match=r"hf://me/scenes: .*`custom_imports`"):
        load_model("hf://me/scenes")
    assert hub.sent == ["config.json"]


@pytest.mark.parametrize("name", ["config.json", "model.safetensors"])
def test_a_damaged_download_is_fetched_again(name, hub, tmp_path):
    expected = load_model("hf://me/scenes").state_dict()
    (path,) = (tmp_path / "cache").glob(f"*/snapshots/*/{name}")
    path.write_bytes(path.read_bytes()[:-9] + bytes(9))
    for _ in range(2):
        torch.testing.assert_close(load_model("hf://me/scenes").state_dict(), expected)
    assert hub.sent.count(name) == 2
