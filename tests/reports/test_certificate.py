import random
from datetime import UTC, datetime, timedelta

import pypdf
import pytest
import typst
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import pkcs12

from cellrig import journal, store
from cellrig.record import TestResult
from cellrig.reports.certificate import signing

PEM = serialization.Encoding.PEM


def certificate(name, issuer=None, days=1):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    issuer_key, issuer_name = (issuer[0], issuer[1].subject) if issuer else (key, subject)
    valid = now - timedelta(9), now + timedelta(days)
    builder = x509.CertificateBuilder(issuer_name, subject, key.public_key(), 1, *valid)
    builder = builder.add_extension(x509.BasicConstraints(issuer is None, None), critical=True)
    return key, builder.sign(issuer_key, hashes.SHA256())


@pytest.fixture
def keys(tmp_path, monkeypatch):
    """A lab's root, a signer under it as PKCS#12 and as PEM, and an impostor's root."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CELLRIG_KEY_PASSPHRASE", "sésame")
    locked = serialization.BestAvailableEncryption("sésame".encode())
    root = certificate("Lab root")
    key, own = certificate("Zoë Signer", root)
    files = {
        "root.pem": root[1].public_bytes(PEM),
        "impostor.pem": certificate("Lab root")[1].public_bytes(PEM),
        "cert.der": own.public_bytes(serialization.Encoding.DER),
        "key.pem": key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, locked),
        "key.p12": pkcs12.serialize_key_and_certificates(b"", key, own, [root[1]], locked),
        "old.p12": pkcs12.serialize_key_and_certificates(
            b"", *certificate("Old", days=-1), None, locked
        ),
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


def test_korean_is_set_or_its_font_is_named(make_run, cli, monkeypatch):
    _, folder = make_run(lambda run: setattr(run, "operator", "김철수"))
    code, said = cli("certify", folder)
    if code == 0:  # this machine has a Korean font
        assert "김철수" in " ".join(pages(folder / "certificate.pdf"))
        bare, compile = {"font_paths": [], "ignore_system_fonts": True}, typst.compile
        monkeypatch.setattr(typst, "compile", lambda file, **how: compile(file, **how | bare))
        code, said = cli("certify", folder)
    assert (code, "Noto Sans CJK" in said) == (2, True)
