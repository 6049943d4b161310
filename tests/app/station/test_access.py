"""Who and what may reach the station. Every server here is on loopback."""

import ipaddress
import ssl
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from cellrig.app.cli import main
from cellrig.app.station import accounts, web

SCAN = {"serial": "good-1"}


def test_another_web_page_cannot_start_a_run(quick):
    api = quick()
    port = api.base_url.port
    foreign = [
        {"Origin": "http://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": f"elsewhere.example:{port}", "Origin": f"http://elsewhere.example:{port}"},
        {"Host": "["},
    ]
    for headers in foreign:
        assert api.post("/api/runs", json=SCAN, headers=headers).status_code == 403
        assert api.get("/api/station", headers=headers).status_code == 403
    as_a_form = {"content": '{"serial": "good-1"}', "headers": {"Content-Type": "text/plain"}}
    assert api.post("/api/runs", **as_a_form).status_code == 415
    assert api.scan("x" * 20_000).status_code == 413
    assert api.get("/api/station").json()["slots"][0]["run"] is None
    assert "frame-ancestors 'none'" in api.get("/").headers["Content-Security-Policy"]
    assert api.post("/api/runs", json=SCAN, headers={"Origin": api.url[:-1]}).status_code == 202


def test_the_station_answers_to_its_given_names(quick):
    api = quick(names=["Line-1.example"])
    for name, status in (("line-1.example", 200), ("localhost", 200), ("line-2.example", 403)):
        assert api.get("/api/station", headers={"Host": f"{name}:8080"}).status_code == status


def test_every_route_needs_a_login(quick, users):
    api = quick(users)
    for route in web.routes.routes:
        if route.path not in ("/login", "/api/login", "/api/logout"):
            (method,) = route.methods
            reply = api.request(method, route.path.format(run_id="x", slot=1), json={})
            assert reply.status_code == (401 if route.path.startswith("/api") else 303), route.path


def test_roles_tokens_and_logging_out(quick, users):
    api = quick(users)
    reply = api.log_in("olga")
    assert "HttpOnly" in reply.headers["set-cookie"]
    assert [api.get(path).status_code for path in ("/", "/stats", "/stats.csv")] == [200, 403, 403]
    api.cookies.clear()
    bearer = {"Authorization": f"Bearer {reply.json()['token']}"}
    assert api.get("/api/station", headers=bearer).status_code == 200
    api.post("/api/logout", json={}, headers=bearer)
    assert api.get("/api/station", headers=bearer).status_code == 401


def test_guessing_is_throttled_and_sessions_end(quick, users, monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(accounts, "time", clock)
    api = quick(users)
    tries = [api.log_in(name, "guess").status_code for name in ("olga", "nobody") * 3]
    assert tries == [401] * 5 + [429]
    assert api.log_in("olga").json()["error"] == "Too many tries. Wait 30 seconds."
    clock.now += 31
    assert api.log_in("olga").status_code == 200
    clock.now += 12 * 3600
    assert api.get("/api/station").status_code == 401


def test_passwords_are_salted_and_hashed(users):
    text = users.read_text()
    assert "correct horse" not in text
    assert len({line for line in text.splitlines() if line.startswith("scrypt")}) == 2


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("--allow-host line-1.example", "needs logins"),
        ("--users absent.toml", "no such file"),
        ("--add-user olga", "needs --users"),
        ("--tls-cert absent.pem", "cannot be used for TLS"),
        ("--shifts 6am", "06:00,14:00,22:00"),
        ("--slots 2 --rig virtual", "once for each slot"),
        ("--golden ../1", "does not fit"),
        ("--language klingon", "one of de, en, ko"),
        ("--after-on pass", "needs --after"),
        ("--clear-stop", "is stopped"),
        ("--db nonsense", "not a database URL"),
        ("resistance_metre", "Did you mean 'resistance_meter'"),
    ],
)
def test_bad_options_are_refused(arguments, complaint, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["station", "--port", "0", *arguments.split()]) == 2
    assert complaint in capsys.readouterr().err


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.7", "line-1.example"])
def test_any_address_but_loopback_demands_logins(host, monkeypatch, capsys):
    monkeypatch.setattr("socket.create_server", lambda *_, **__: pytest.fail("it would listen"))
    assert main(["station", "--host", host]) == 2
    assert "needs logins" in capsys.readouterr().err


def test_a_port_in_use_is_named(quick, capsys):
    assert main(["station", "--port", str(quick().base_url.port)]) == 2
    assert "Change --port" in capsys.readouterr().err


def self_signed(path):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name, day = x509.Name.from_rfc4514_string("CN=station"), timedelta(days=1)
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    draft = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = draft.add_extension(loopback, False).sign(key, hashes.SHA256())
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    path.write_bytes(certificate.public_bytes(pem) + private)
    return ssl.create_default_context(cadata=certificate.public_bytes(pem).decode())


def test_a_new_user_logs_in_over_tls(station, lab, tmp_path, monkeypatch):
    add = ["station", "--users", str(tmp_path / "users.toml"), "--add-user", 'Zoë "Z"']
    for password, code in (("short", 2), ("pässword 1", 0)):
        (tmp_path / "typed").write_text(f"{password}\n", encoding="utf-8")
        with (tmp_path / "typed").open(encoding="utf-8") as typed:
            monkeypatch.setattr("sys.stdin", typed)
            assert main(add) == code
    trust = self_signed(tmp_path / "station.pem")
    api = station("lab", "--users", "users.toml", "--tls-cert", "station.pem", verify=trust)
    assert api.url.startswith("https://")
    assert "Secure" in api.log_in('Zoë "Z"', "pässword 1").headers["set-cookie"]
    assert "Zoë &#34;Z&#34;" in api.get("/").text
