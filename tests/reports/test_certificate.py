import http.server
import random
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

import matplotlib
import pypdf
import pytest
import typst
from asn1crypto import keys as asn1_keys
from asn1crypto import tsp
from asn1crypto import x509 as asn1_x509
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import pkcs12
from pyhanko.sign.timestamps import DummyTimeStamper

from cellrig import journal, store
from cellrig.record import TestResult
from cellrig.reports.certificate import signing

PEM, DER = serialization.Encoding.PEM, serialization.Encoding.DER


def certificate(name, issuer=None, days=1, key=None, extension=None):
    key, now = key or ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    issuer_key, issuer_name = (issuer[0], issuer[1].subject) if issuer else (key, subject)
    valid = now - timedelta(9), now + timedelta(days)
    builder = x509.CertificateBuilder(issuer_name, subject, key.public_key(), 1, *valid)
    builder = builder.add_extension(x509.BasicConstraints(issuer is None, None), critical=True)
    builder = builder.add_extension(extension, critical=True) if extension else builder
    return key, builder.sign(issuer_key, hashes.SHA256())


@pytest.fixture
def keys(tmp_path, monkeypatch):
    """A lab's root, a signer under it as PKCS#12 and as PEM, and an impostor's root."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CELLRIG_KEY_PASSPHRASE", "sésame")
    locked = serialization.BestAvailableEncryption("sésame".encode())
    root = certificate("Lab root")
    key, own = certificate("Zoë Signer", root)
    old = certificate("Old", root, days=-1)
    files = {
        "root.pem": root[1].public_bytes(PEM),
        "impostor.pem": certificate("Lab root")[1].public_bytes(PEM),
        "cert.der": own.public_bytes(serialization.Encoding.DER),
        "key.pem": key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, locked),
        "key.p12": pkcs12.serialize_key_and_certificates(b"", key, own, [root[1]], locked),
        "old.p12": pkcs12.serialize_key_and_certificates(b"", *old, None, locked),
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)


def pages(path):
    return [" ".join(page.extract_text().split()) for page in pypdf.PdfReader(path).pages]


def real(run):
    run.simulated = False


def test_a_simulated_run_needs_no_set_up_and_certifies_nothing(make_run, cli):
    _, folder = make_run(traces=True)
    code, said = cli("certify", folder)
    assert code == 0
    assert "below 4:1 for shift" in said
    every = pages(folder / "certificate.pdf")
    for number, page in enumerate(every, 1):
        assert page.count("SIMULATED") >= 2
        assert "UNSIGNED" in page
        assert f"Page {number} of {len(every)}" in page
    whole = " ".join(every)
    for expected in ("no conformity of any physical item", "0.5912 mΩ 0.0010 mΩ", "! 3.2", "†"):
        assert expected in whole
    for expected in ("CAL-17", "w = U", "Voltage (V)", "repeatability", "End of report"):
        assert expected in whole
    assert "Conforms" not in whole
    reader = pypdf.PdfReader(folder / "certificate.pdf")
    assert reader.attachments["run.json"] == [(folder / store.RECORD).read_bytes()]
    assert b"<pdfaid:part>3<" in reader.xmp_metadata.stream.get_data()
    assert cli("verify", folder / "certificate.pdf")[0] == 3


def test_a_real_run_conforms_or_does_not(make_run, cli):
    def failed(run):
        real(run)
        run.tests[0].verdict = run.tests[0].measurements[0].verdict = "fail"
        run.tests[0].measurements[0].value = 0.0007
        run.tests.append(TestResult(id="t::test_later", suite="meter"))

    (_, good), (_, bad) = make_run(real, "good"), make_run(failed, "bad")
    assert cli("certify", good)[0] == cli("certify", bad)[0] == 0
    passed, refused = (" ".join(pages(each / "certificate.pdf")) for each in (good, bad))
    assert "Conforms" in passed
    assert "SIMULATED" not in passed
    assert "Conforms" not in refused
    for expected in ("Report of non-conformity", "failed: Resistance of the cell", ": test_later"):
        assert expected in refused


@pytest.mark.parametrize("verdict", ["error", "inconclusive", "skipped", "not_run"])
def test_an_unfinished_run_is_refused(make_run, cli, verdict):
    _, folder = make_run(lambda run: setattr(run.tests[0], "verdict", verdict))
    assert cli("certify", folder)[0] == 2
    assert not list(folder.glob("*.pdf"))


def test_a_verdict_that_its_tests_do_not_bear_out_is_refused(make_run, cli):
    run, folder = make_run(lambda run: setattr(run.tests[0], "verdict", "fail"))
    run.verdict = "pass"
    store.save(run, folder)
    code, said = cli("certify", folder)
    assert (code, "the tests make it fail" in said) == (2, True)


@pytest.mark.parametrize("name", ["run.json", "run.json.sha256", "journal.jsonl", "traces/1.npy"])
def test_one_changed_byte_in_a_run_is_named(make_run, cli, name):
    _, folder = make_run(traces=True)
    assert cli("verify", folder)[0] == 0
    data = bytearray((folder / name).read_bytes())
    data[len(data) // 2] ^= 1
    (folder / name).write_bytes(data)
    code, said = cli("verify", folder)
    assert (code, name in said) == (1, True)
    code, said = cli("certify", folder)
    assert (code, "altered" in said) == (2, True)


@pytest.mark.long
@pytest.mark.parametrize("key", [["key.p12"], ["key.pem", "--cert", "cert.der"]])
def test_a_signature_holds_only_under_its_own_root(make_run, cli, keys, key):
    _, folder = make_run()
    pdf = folder / "certificate.pdf"
    assert cli("certify", folder)[0] == 0
    assert cli("verify", pdf, "--trust", "root.pem")[0] == 1
    assert cli("certify", folder, "--key", *key)[0] == 0
    assert b"ETSI.CAdES.detached" in pdf.read_bytes()
    assert "UNSIGNED" not in " ".join(pages(pdf))
    code, said = cli("verify", pdf, "--trust", "root.pem")
    assert (code, "Signed by Zoë Signer" in said) == (0, True)
    assert cli("verify", pdf, "--trust", "impostor.pem")[0] == 1
    assert cli("verify", pdf)[0] == 3


@pytest.mark.long
def test_any_changed_or_appended_byte_of_a_signed_pdf_is_found(make_run, cli, keys, tmp_path):
    _, folder = make_run()
    cli("certify", folder, "--key", "key.p12")
    pdf, roots = (
        (folder / "certificate.pdf").read_bytes(),
        signing.certificates(tmp_path / "root.pem"),
    )
    hole = pdf.rindex(b"/Contents <") + 11
    end = pdf.index(b">", hole)
    chance = random.Random(1)
    copies = [
        pdf + b"\n",
        pdf + b"% note\n",
        pdf[:-1],
        pdf[:hole] + pdf[hole:].replace(b"A", b"a", 1),
    ]
    places = [0, len(pdf) - 1, hole - 1, end - 1, end]
    for at in places + chance.sample(range(len(pdf)), 20) + chance.sample(range(hole, end), 60):
        copies.append(pdf[:at] + (b"1" if pdf[at : at + 1] != b"1" else b"2") + pdf[at + 1 :])
    assert [state for state, _ in signing.check(pdf, roots)] == ["ok"]
    for copy in copies:
        assert "changed" in dict(signing.check(copy, roots))


def test_a_signed_report_exposes_a_record_that_was_hashed_again(make_run, cli, keys):
    run, folder = make_run()
    cli("certify", folder, "--key", "key.p12")
    run.tests[0].measurements[0].value = 0.00059
    (folder / journal.NAME).unlink()
    forged = journal.Journal(folder)
    forged.add("run", run)
    forged.close(run)
    store.save(run, folder)
    assert cli("verify", folder)[0] == 0
    code, said = cli("verify", folder, "--trust", "root.pem")
    assert code == 1
    assert "measurements[resistance].value is 0.00059, but 0.000591234 in the report" in said


def test_a_signed_report_is_amended_and_never_overwritten(make_run, cli, keys):
    _, folder = make_run()
    first = folder / "certificate.pdf"
    cli("certify", folder, "--key", "key.p12", "--number", "R/1")
    signed = first.read_bytes()
    assert cli("certify", folder)[0] == cli("certify", folder, "--replaces", first)[0] == 2
    amend = ["certify", folder, "--replaces", first, "--reason", "Wrong address.", "--number"]
    assert (cli(*amend, "R/1")[0], cli(*amend, "R/2")[0]) == (2, 0)
    front = pages(folder / "certificate-R-2.pdf")[0]
    assert "replaces report R/1. Amendment: Wrong address." in front
    assert first.read_bytes() == signed


@pytest.mark.parametrize(
    ("options", "passphrase", "why"),
    [
        (["key.p12"], "wrong", "passphrase is wrong"),
        (["root.pem"], "", "not a PKCS#12 or PEM key"),
        (["key.pem"], "sésame", "Give --cert"),
        (["key.pem", "--cert", "impostor.pem"], "sésame", "no certificate for this key"),
        (["old.p12"], "sésame", "valid only from"),
        (["none.p12"], "", "no such file"),
    ],
)
def test_a_bad_key_is_explained(make_run, cli, keys, monkeypatch, options, passphrase, why):
    monkeypatch.setenv("CELLRIG_KEY_PASSPHRASE", passphrase)
    code, said = cli("certify", make_run()[1], "--key", *options)
    assert (code, why in said) == (2, True)


def test_names_come_out_as_typed(make_run, cli, tmp_path):
    typed = 'Müller & Søn #panic("x") *b* _i_ $x$ <a> @r // -- \\ ]'
    (tmp_path / "logo.svg").write_text(
        '<svg xmlns="http://www.w3.org/2000/svg" width="90" height="30">'
        '<text y="20">LOGO</text></svg>'
    )
    lab = tmp_path / "lab.toml"
    lab.write_text(f"[Lab]\nname = '{typed}'\nlogo = 'logo.svg'\n", encoding="utf-16")
    _, folder = make_run(lambda run: setattr(run.units[0], "serial", "SN\x07-1"))
    assert cli("certify", folder, "--lab", lab)[0] == 0
    front = pages(folder / "certificate.pdf")[0]
    for expected in (typed, "LOGO", "SN\\x07-1"):
        assert expected.replace(" ", "") in front.replace(" ", "")
    (tmp_path / "logo.svg").write_text("no picture")
    code, said = cli("certify", folder, "--lab", lab)
    assert (code, "logo.svg" in said) == (2, True)


@pytest.mark.parametrize("fonts", ["the system's", "none", "one of placeholders"])
@pytest.mark.parametrize("where", ["operator", "plot"])
def test_korean_is_set_or_its_font_is_named(make_run, cli, monkeypatch, fonts, where):
    def korean(run):
        run.operator = "Zoë 김철수" if where == "operator" else "Zoë"
        for test in run.tests if where == "plot" else ():
            test.traces = [test.traces[0].model_copy(update={"label": "김철수"})]

    def compile(file, font_paths, original=typst.compile, **how):
        boxes = [str(Path(matplotlib.get_data_path(), "fonts"))] if fonts != "none" else []
        return original(file, font_paths=font_paths + boxes, ignore_system_fonts=True, **how)

    if fonts != "the system's":
        monkeypatch.setattr(typst, "compile", compile)
    _, folder = make_run(korean, traces=where == "plot")
    code, said = cli("certify", folder)
    if code == 0 and fonts == "the system's":
        assert "김철수" in "".join(pages(folder / "certificate.pdf")).replace(" ", "")
        assert b"LastResort" not in (folder / "certificate.pdf").read_bytes()
    else:
        assert (code, "'김' (U+AE40)" in said, "Noto Sans CJK" in said) == (2, True, True), said
        assert not list(folder.glob("*.pdf"))


@pytest.fixture
def authority(keys, monkeypatch):
    """A timestamp authority on loopback, under a root of its own. Its `answer` can be changed."""
    root = certificate("Time root")
    key = rsa.generate_private_key(65537, 2048)
    stamping = x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.TIME_STAMPING])
    own = certificate("Time authority", root, key=key, extension=stamping)[1]
    Path("time.pem").write_bytes(root[1].public_bytes(PEM))
    private = key.private_bytes(
        DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    stamper = DummyTimeStamper(
        asn1_x509.Certificate.load(own.public_bytes(DER)), asn1_keys.PrivateKeyInfo.load(private)
    )

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            request = tsp.TimeStampReq.load(self.rfile.read(int(self.headers["Content-Length"])))
            status, body = server.answer(request)
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.stamper, server.url = stamper, f"http://127.0.0.1:{server.server_port}"
        server.answer = lambda request: (200, stamper.request_tsa_response(request).dump())
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.long
def test_a_timestamp_outlasts_the_signers_certificate(make_run, cli, authority, monkeypatch):
    class Earlier(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(zone) - timedelta(5)

    _, folder = make_run()
    with monkeypatch.context() as then:  # the certificate in old.p12 ran out yesterday
        then.setattr(signing, "datetime", Earlier)
        sign = ["certify", folder, "--key", "old.p12", "--out"]
        assert cli(*sign, "bare.pdf")[0] == 0
        assert cli(*sign, "late.pdf", "--timestamp", authority.url)[0] == 0
        authority.stamper.fixed_dt = Earlier.now(UTC)
        assert cli(*sign, "stamped.pdf", "--timestamp", authority.url)[0] == 0
    both = ["--trust", "root.pem", "--trust-timestamp", "time.pem"]
    code, said = cli("verify", "stamped.pdf", *both)
    assert (code, "by the timestamp of Time authority" in said) == (0, True), said
    assert cli("verify", "stamped.pdf", "--trust", "root.pem", "--trust", "time.pem")[0] == 0
    for name, trust in (("bare.pdf", both), ("late.pdf", both), ("stamped.pdf", both[:2])):
        code, said = cli("verify", name, *trust)
        assert (code, "certificate that has expired" in said) == (1, True), name
    assert (
        cli("verify", "stamped.pdf", "--trust", "time.pem", "--trust-timestamp", "root.pem")[0] == 1
    )

    pdf = Path("stamped.pdf").read_bytes()
    day = f"{authority.stamper.fixed_dt:%Y%m%d}".encode()
    dated, backdated = (each.hex().upper().encode() for each in (day, b"20200101"))
    Path("stamped.pdf").write_bytes(pdf.replace(dated, backdated))
    code, said = cli("verify", "stamped.pdf", *both)
    assert (code, "timestamp is damaged" in said) == (1, True), said


@pytest.mark.parametrize("answer", [(500, b""), (302, b""), (200, b"<html>"), (200, b""), "other"])
def test_no_report_is_written_without_the_timestamp_asked_for(make_run, cli, authority, answer):
    def of_other_data(request):
        request["message_imprint"]["hashed_message"] = bytes(32)
        return 200, authority.stamper.request_tsa_response(request).dump()

    authority.answer = of_other_data if answer == "other" else lambda request: answer
    _, folder = make_run()
    url = authority.url.replace("//", "//lab:s3cret@")
    code, said = cli("certify", folder, "--key", "key.p12", "--timestamp", url)
    assert (code, "No timestamp from 127.0.0.1" in said, "s3cret" in said) == (3, True, False), said
    assert not list(folder.glob("*.pdf"))


def test_a_timestamp_needs_a_key_and_an_address(make_run, cli, keys):
    _, folder = make_run()
    assert cli("certify", folder, "--timestamp", "http://127.0.0.1")[0] == 2
    assert cli("certify", folder, "--key", "key.p12", "--timestamp", "root.pem")[0] == 2
