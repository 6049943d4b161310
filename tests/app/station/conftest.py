"""Stations on loopback: the real command, and a quick one whose workers are stand-ins."""

import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
import uvicorn
from playwright.sync_api import expect, sync_playwright

from cellrig.app.station import accounts, slot, web
from cellrig.app.station.line import Line
from cellrig.app.station.settings import Settings

PATIENCE = 90  # seconds; only a failing test waits so long
CHROMIUM_FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking"
    " --disable-component-update --disable-sync"
)


class Client(httpx.Client):
    def __init__(self, url, **options):
        super().__init__(base_url=url, timeout=PATIENCE, trust_env=False, **options)
        self.url = url

    @staticmethod
    def until(found):
        deadline = time.monotonic() + PATIENCE
        while not (result := found()):
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.05)
        return result

    def scan(self, serial, **fields):
        return self.post("/api/runs", json={"serial": serial, **fields})

    def label(self, text, **fields):
        return self.post("/api/scans", json={"text": text, **fields})

    def state(self):
        return self.get("/api/station").json()

    def start(self, serial, **fields):
        reply = self.scan(serial, **fields)
        assert reply.status_code == 202, reply.text
        return reply.json()["id"]

    def wait(self, run, field="verdict"):
        """The run's state, once it has the field or has ended."""

        def look():
            state = self.get(f"/api/runs/{run}").json()
            return (state[field] or state["verdict"]) and state

        return self.until(look)

    def test(self, serial, **fields):
        return self.wait(self.start(serial, **fields))

    def log_in(self, name, password="correct horse"):
        return self.post("/api/login", json={"name": name, "password": password})


@pytest.fixture
def station(tmp_path):
    """Starts `cellrig station`. The client that it gives has the `process`."""
    with ExitStack() as stack:

        def start(*arguments, **client_options):
            command = [sys.executable, "-m", "cellrig.app", "station", "--port", "0", *arguments]
            process = subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True)
            stack.enter_context(process)
            stack.callback(process.terminate)
            url = re.search(r"http\S+", process.stdout.readline())[0]
            client = stack.enter_context(Client(url, **client_options))
            client.process = process
            return client

        yield start


@pytest.fixture
def lab(tmp_path):
    """A suite whose unit takes any serial that has no space at its ends."""
    folder = tmp_path / "lab"
    folder.mkdir()
    (folder / "limits.toml").write_text('[gain]\nlow = "-1 V"\nhigh = "1 V"\n')
    (folder / "unit.toml").write_text('name = "lab"\nserial_pattern = ".{3,80}"\n')
    (folder / "test_lab.py").write_text("def test_gain(measure):\n    measure('gain', 0.0)\n")
    return folder


@pytest.fixture(scope="session")
def users(tmp_path_factory):
    path = tmp_path_factory.mktemp("logins") / "users.toml"
    accounts.add_user(path, "olga", "operator", "correct horse")
    accounts.add_user(path, "enzo", "engineer", "correct horse")
    return path


@pytest.fixture
def quick(tmp_path, lab, monkeypatch):
    """Serves a station from this process, with stand_in.py for its workers."""
    stand_in = Path(__file__).with_name("stand_in.py")
    monkeypatch.setattr(slot, "WORKER", [sys.executable, "-I", "-S", stand_in])
    with ExitStack() as stack:

        def start(users=None, names=(), **settings):
            line = Line(Settings(suite=str(lab), results=tmp_path / "results", **settings))
            stack.callback(line.close)
            app = web.create(line, users and accounts.Accounts(users), names)
            server = uvicorn.Server(uvicorn.Config(app, log_config=None, lifespan="off", ws="none"))
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            thread = threading.Thread(target=server.run, args=[[listener]])
            thread.start()
            stack.callback(thread.join)
            stack.callback(setattr, server, "should_exit", True)
            client = stack.enter_context(Client(f"http://127.0.0.1:{listener.getsockname()[1]}/"))
            client.line, client.server = line, server
            return client

        yield start


@pytest.fixture(scope="module")
def browser(tool):
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        program = tool("chromium", "chromium-browser", "google-chrome")
        yield playwright.chromium.launch(executable_path=program, args=CHROMIUM_FLAGS.split())


class Keys:
    """Real key events. They carry their own times, so a busy machine cannot slow a scanner down."""

    NAMED = {"\n": ("Enter", 13, "\r"), "\t": ("Tab", 9, ""), "\x1b": ("Escape", 27, "")}

    def __init__(self, page):
        self.session, self.time = page.context.new_cdp_session(page), 0

    def __call__(self, text, gap=0.005, pause=0.6):
        """`pause` is the least time since the last key, and `gap` the time between these."""
        self.time = max(self.time + pause, time.time() if pause >= 0.5 else 0)
        for character in text:
            key, code, typed = self.NAMED.get(character, (character, 0, character))
            event = {"key": key, "windowsVirtualKeyCode": code, "text": typed}
            if character == "\x1d":
                event = {"key": "]", "windowsVirtualKeyCode": 221, "modifiers": 2}  # Ctrl+]
            self.time += gap
            for kind in ("keyDown", "keyUp"):
                self.session.send(
                    "Input.dispatchKeyEvent", event | {"type": kind, "timestamp": self.time}
                )


@pytest.fixture
def visit(browser):
    """Opens a page. It may raise no error, and ask nothing of another address."""
    trouble = []
    with browser.new_context(reduced_motion="reduce") as context:
        context.set_default_timeout(PATIENCE * 1000)

        def open_page(url, script=""):
            page = context.new_page()
            page.add_init_script(script)
            page.on("pageerror", lambda error: trouble.append(error))
            page.on("request", lambda r: r.url.startswith((url, "data:")) or trouble.append(r.url))
            page.goto(url)
            page.type_keys = Keys(page)
            return page

        yield open_page
    assert trouble == []
