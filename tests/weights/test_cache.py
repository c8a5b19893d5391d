import io
import multiprocessing
import os
import signal
import socket
import sys
from pathlib import Path
from urllib.error import URLError

import pytest
import requests
import torch

from mmkmax.errors import InputError
from mmkmax.files.checkpoints import read_checkpoint
from mmkmax.weights.cache import cache_folder, cached, cached_path
from mmkmax.weights.published import Download
from tests.weights.support import Reply

FILE, ON_DRIVE = Download("model.pth"), Download("model.pth", "some-id")
CONTENT = dict(weights=list(range(999)))
torch.save(CONTENT, buffer := io.BytesIO())
BYTES = buffer.getvalue()


def get(download=FILE):
    return cached(download, read_checkpoint)


def kept_files():
    paths = cache_folder().rglob("*")
    return [path for path in paths if path.is_file() and path.suffix != ".lock"]


def in_processes(count, function):
    processes = [multiprocessing.get_context("fork").Process(target=function) for _ in range(count)]
    for process in processes:
        process.start()
    for process in processes:
        process.join(60)
    return [process.exitcode for process in processes]


def test_it_downloads_once_with_a_bar(server, capsys, tmp_path):
    server.replies["/model.pth"] = Reply(BYTES)
    assert get() == get() == CONTENT
    assert server.asked == ["/model.pth"]
    assert "model.pth: 100%" in capsys.readouterr().err
    assert kept_files() == [cached_path(FILE)]
    assert cached_path(FILE).is_relative_to(tmp_path / "torch")


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (None, "failed .HTTP Error 404"),
        (Reply(BYTES, sent=100), "ended after 100 of"),
        (Reply(b"<html>Sign in to use this network</html>"), "what it sent cannot be used"),
    ],
)
def test_a_failed_download_leaves_nothing(server, reply, message):
    server.replies["/model.pth"] = reply
    with pytest.raises(InputError, match=f"^{server.url}/model.pth: .*{message}"):
        get()
    assert not kept_files()
    server.replies["/model.pth"] = Reply(BYTES)
    assert get() == CONTENT


def test_a_silent_server_is_not_waited_for(monkeypatch):
    monkeypatch.setattr("mmkmax.weights.downloads._TIMEOUT_SECONDS", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("MMKMAX_WEIGHTS_URL", f"http://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(InputError, match="timed out"):
            get()


def test_what_a_killed_process_leaves_is_not_trusted(server):
    server.replies["/model.pth"] = Reply(BYTES)

    def die_while_converting():
        cached(FILE, lambda _: os.kill(os.getpid(), signal.SIGKILL))

    assert in_processes(1, die_while_converting) == [-signal.SIGKILL]
    assert len(kept_files()) == 1
    assert get() == CONTENT
    assert len(server.asked) == 2 and kept_files() == [cached_path(FILE)]


def test_of_several_processes_one_fetches(server):
    server.replies["/model.pth"] = Reply(BYTES)
    together = multiprocessing.get_context("fork").Barrier(4)

    def check():
        together.wait(60)
        assert get() == CONTENT

    assert in_processes(4, check) == [0] * 4
    assert server.asked == ["/model.pth"]


def test_offline_it_says_where_to_put_the_file(monkeypatch):
    def offline(address, **_):
        raise URLError("Name or service not known")

    monkeypatch.setattr("mmkmax.weights.downloads.urlopen", offline)
    monkeypatch.delenv("MMKMAX_WEIGHTS_URL")
    with pytest.raises(InputError) as error:
        get()
    assert str(error.value).startswith(f"{FILE.address}: the download failed (Name or service")
    place = Path(str(error.value).partition("save it as ")[2].partition(", or")[0])
    place.write_bytes(BYTES)
    assert get() == CONTENT
    assert place.read_bytes() == BYTES


def test_a_mirror_may_be_a_folder_and_has_drives_files_too(monkeypatch):
    Path("my mirror").mkdir()
    Path("my mirror/model.pth").write_bytes(BYTES)
    monkeypatch.setenv("MMKMAX_WEIGHTS_URL", "my mirror/")
    assert get(ON_DRIVE) == CONTENT


def test_a_damaged_cache_is_named():
    cached_path(FILE).parent.mkdir(parents=True)
    cached_path(FILE).write_bytes(BYTES[:99])
    with pytest.raises(InputError, match=r"converted.model\.pth: .*Delete it"):
        get()


@pytest.fixture
def drive(server, monkeypatch):
    """The real gdown, with every request of its turned to our server."""
    pytest.importorskip("gdown")
    request = requests.Session.request

    def turned(session, method, url, **options):
        return request(session, method, f"{server.url}/{url.split('/', 3)[3]}", **options)

    monkeypatch.setattr(requests.Session, "request", turned)
    monkeypatch.delenv("MMKMAX_WEIGHTS_URL")
    return server.replies


def page(text):
    return Reply(text.encode(), (("Content-Type", "text/html"),))


ATTACHMENT = (("Content-Disposition", 'attachment; filename="theirs.pth"'),)


def test_drives_confirmation_page_is_passed(drive, server, capsys):
    field = '<input type="hidden" name="confirm" value="t">'
    drive["/uc?id=some-id"] = page(f'<form id="download-form" action="{server.url}/get">{field}')
    drive["/get?confirm=t"] = Reply(BYTES, ATTACHMENT)
    assert get(ON_DRIVE) == CONTENT
    assert "model.pth: 100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (page('<p class="uc-error-subcaption">Too many users</p>'), "Too many users"),
        (Reply(BYTES, ATTACHMENT, sent=100), "incomplete"),
        (None, "Cannot retrieve the public link"),
    ],
)
def test_drives_failures_are_passed_on(drive, reply, message):
    drive["/uc?id=some-id"] = reply
    with pytest.raises(InputError, match=f"{message}.*id=some-id in another way and save it as"):
        get(ON_DRIVE)
    assert not kept_files()


def test_without_gdown_it_says_what_to_install(drive, monkeypatch):
    monkeypatch.setitem(sys.modules, "gdown", None)
    with pytest.raises(InputError, match=r"pip install .gdown"):
        get(ON_DRIVE)
