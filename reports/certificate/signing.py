"""PAdES signatures: making them, and checking every byte of a signed file."""

import asyncio
import hashlib
import io
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, NamedTuple

from asn1crypto import cms, keys, x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import pkcs12
from cryptography.x509 import load_der_x509_certificate, load_pem_x509_certificates
from pyhanko.pdf_utils.generic import TextStringObject
from pyhanko.pdf_utils.incremental_writer import IncrementalPdfFileWriter
from pyhanko.pdf_utils.reader import PdfFileReader
from pyhanko.sign import fields, signers, validation
from pyhanko.sign.validation.settings import KeyUsageConstraints
from pyhanko.sign.validation.status import PdfSignatureStatus
from pyhanko_certvalidator import ValidationContext
from pyhanko_certvalidator.registry import SimpleCertificateStore

from cellrig.errors import InputError
from cellrig.reports import display
from cellrig.reports.certificate.timestamps import Authority

State = Literal["ok", "changed", "untrusted", "unproven", "replaced", "unchecked", "note"]
Finding = tuple[State, str]

MAX_KEY_BYTES = 1_000_000
_DIGEST = "sha256"
_DER = serialization.Encoding.DER
_ENVELOPE = "/CellrigEnvelope"

for _library in ("pyhanko", "pyhanko_certvalidator"):  # they log, with tracebacks, what we report
    logging.getLogger(_library).addHandler(logging.NullHandler())


class Trust(NamedTuple):
    """Root certificates: those that vouch for signers and timestamps, and for timestamps only."""

    signers: list[x509.Certificate]
    authorities: list[x509.Certificate]


def _read(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    if path.stat().st_size > MAX_KEY_BYTES:
        raise InputError(f"{path}: too large for a key or a certificate.")
    return path.read_bytes()


def certificates(path: Path) -> list[x509.Certificate]:
    data = _read(path)
    try:
        pem = b"-----BEGIN" in data
        found = load_pem_x509_certificates(data) if pem else [load_der_x509_certificate(data)]
    except ValueError:
        raise InputError(f"{path}: there is no PEM or DER certificate in it.") from None
    return [x509.Certificate.load(each.public_bytes(_DER)) for each in found]


def load_signer(
    path: Path, chain: Path | None, ask: Callable[[], str | None]
) -> signers.SimpleSigner:
    """The key in a PKCS#12 or PEM file. `ask` gives its passphrase, if it turns out to have one."""
    data = _read(path)
    try:
        key, found = _unlock(data, None)
    except (TypeError, ValueError):
        try:
            key, found = _unlock(data, (ask() or "").encode())
        except (TypeError, ValueError):
            raise InputError(
                f"{path}: not a PKCS#12 or PEM key, or the passphrase is wrong. "
                "Type it when asked, or set CELLRIG_KEY_PASSPHRASE."
            ) from None
    if chain or b"BEGIN CERTIFICATE" in data:
        found += certificates(chain or path)
    public = key.public_key().public_bytes(_DER, serialization.PublicFormat.SubjectPublicKeyInfo)
    own = next((each for each in found if each.public_key.dump() == public), None)
    if own is None:
        remedy = "Give the one that was made for it" if chain else "Give --cert FILE"
        raise InputError(f"{chain or path}: it has no certificate for this key. {remedy}.")
    if not own.not_valid_before <= datetime.now(UTC) <= own.not_valid_after:
        valid = f"{own.not_valid_before:%Y-%m-%d} to {own.not_valid_after:%Y-%m-%d}"
        raise InputError(f"{chain or path}: the certificate is valid only from {valid}.")
    private = key.private_bytes(
        _DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    if own.public_key.algorithm not in ("rsa", "ec"):
        raise InputError(f"{path}: PDF readers check RSA and ECDSA signatures. Use such a key.")
    registry = SimpleCertificateStore.from_certs(found)
    return signers.SimpleSigner(own, keys.PrivateKeyInfo.load(private), registry)


def _unlock(data: bytes, passphrase: bytes | None) -> tuple[Any, list[x509.Certificate]]:
    if b"-----BEGIN" in data:
        return serialization.load_pem_private_key(data, passphrase), []
    key, own, others = pkcs12.load_key_and_certificates(data, passphrase)
    if key is None:
        raise ValueError("no key")
    return key, [x509.Certificate.load(each.public_bytes(_DER)) for each in (own, *others) if each]


def name(signer: signers.SimpleSigner | None) -> str:
    return _subject(signer.signing_cert) if signer else ""


def _subject(certificate: Any) -> str:
    subject = certificate.subject.native
    parts = [str(subject[key]) for key in ("common_name", "organization_name") if key in subject]
    return ", ".join(parts) or certificate.subject.human_friendly


def sign(pdf: bytes, signer: signers.SimpleSigner, authority: Authority | None = None) -> bytes:
    writer = IncrementalPdfFileWriter(io.BytesIO(pdf))
    trial = asyncio.run(
        signer.async_sign(bytes(32), _DIGEST, dry_run=True, use_pades=True, timestamper=authority)
    )
    writer.root[_ENVELOPE] = TextStringObject(_envelope(trial))
    writer.update_root()
    settings = signers.PdfSignatureMetadata(
        field_name="Authoriser", md_algorithm=_DIGEST, subfilter=fields.SigSeedSubFilter.PADES
    )
    signed = signers.sign_pdf(writer, settings, signer, timestamper=authority).getvalue()
    if authority and (fault := dict(check(signed, [])).get("changed")):
        raise authority.failure(f"what it sent does not hold. {fault.rstrip('.')}")
    return signed


def _envelope(signature: cms.ContentInfo) -> str:
    """A hash of what a CMS signature leaves unsigned, such as its chain, for the PDF to hold."""
    signed = signature["content"]
    parts = [signature["content_type"], *(signed[key] for key in signed if key != "signer_infos")]
    for signer in signed["signer_infos"]:
        varying = ("signed_attrs", "signature", "unsigned_attrs")
        parts += [signer[key] for key in signer if key not in varying]
        # Of a timestamp, only that it is there: its authority signs the rest, later.
        parts += [attribute["type"] for attribute in signer["unsigned_attrs"] or ()]
    return hashlib.sha256(b"".join(part.dump() for part in parts)).hexdigest()


def is_signed(pdf: bytes) -> bool:
    return _ENVELOPE.encode() in pdf


def check(
    pdf: bytes, roots: list[x509.Certificate], authorities: Sequence[x509.Certificate] = ()
) -> list[Finding]:
    """Whether a PDF is, to the byte, what a trusted signer signed. Nothing is fetched."""
    try:
        return list(_check(pdf, Trust(roots, list(authorities))))
    except Exception as error:  # a changed byte can upset the parsers in any way
        return [("changed", f"The PDF or its signature is damaged ({str(error)[:100]}).")]


def _check(pdf: bytes, trust: Trust) -> Iterator[Finding]:
    reader = PdfFileReader(io.BytesIO(pdf))
    if not reader.embedded_signatures:
        if trust.signers or is_signed(pdf):
            yield "changed", "The PDF has no signature: it was never signed, or has lost it."
        else:
            yield "unproven", "The PDF is unsigned, so nothing shows that its pages are unchanged."
        return
    signature = reader.embedded_signatures[0]
    start, before, after, rest = signature.byte_range
    hole = re.fullmatch(b"<([0-9A-F]+)>", pdf[before:after])
    if start != 0 or after + rest != len(pdf):
        yield "changed", f"The PDF has {len(pdf)} bytes, but {after + rest} were signed."
    # The signature cannot cover itself, nor the zeros that pad it.
    stored = bytes.fromhex(hole[1].decode()) if hole else b""
    message = cms.ContentInfo.load(signature.pkcs7_content)
    exact = stored == message.copy().dump(force=True).ljust(len(stored), b"\0")
    if not exact or _envelope(message) != reader.root.get(_ENVELOPE):
        yield "changed", "The signature's own bytes were changed, or cellrig did not make it."
    yield from _signer(signature, trust)


def _signer(signature: Any, trust: Trust) -> Iterator[Finding]:
    status = _status(signature, trust)
    who, stamp = _subject(status.signing_cert), status.timestamp_validity
    when, source = status.signer_reported_dt, "the signer's clock"
    if not (status.intact and status.valid):
        yield "changed", f"The PDF was changed after it was signed in the name of {who}."
        return
    if stamp and not (stamp.intact and stamp.valid):
        yield "changed", "The timestamp is damaged, or is not of this signature."
    elif stamp and stamp.trusted:
        when, source = stamp.timestamp, f"the timestamp of {_subject(stamp.signing_cert)}"
        status = _status(signature, trust, when)  # the certificate need only have been valid then
    elif stamp:
        doubt = "which has expired or is under no root that you trust. Give --trust-timestamp ROOT"
        yield (
            "note",
            f"The timestamp is not relied on. It is by {_subject(stamp.signing_cert)}, {doubt}.",
        )
    if not trust.signers:
        yield "unproven", f"Signed in the name of {who}, which anyone can do. Give --trust ROOT."
    elif not status.trusted:
        until = status.signing_cert.not_valid_after
        why = "does not lead to your trust root, or may not sign"
        if until < (when if stamp and stamp.trusted else datetime.now(UTC)):
            why = f"has expired ({until:%Y-%m-%d})"
        yield "untrusted", f"Signed in the name of {who}, with a certificate that {why}."
    else:
        yield (
            "ok",
            f"Signed by {who}, under your trust root, at {display.moment(when)} by {source}.",
        )


def _status(signature: Any, trust: Trust, moment: datetime | None = None) -> PdfSignatureStatus:
    usages = {"digital_signature", "non_repudiation"}
    limited = signature.signer_cert.key_usage_value is not None
    stamping = [*trust.signers, *trust.authorities]
    return validation.validate_pdf_signature(
        signature,
        ValidationContext(trust_roots=trust.signers, allow_fetching=False, moment=moment),
        ValidationContext(trust_roots=stamping, allow_fetching=False),
        key_usage_settings=KeyUsageConstraints(key_usage=usages if limited else set()),
        skip_diff=True,
    )
