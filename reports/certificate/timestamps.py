"""Asking a timestamp authority (RFC 3161) to vouch for when a report was signed."""

import base64
import http.client
import urllib.request
from urllib.parse import unquote, urlsplit

from asn1crypto import cms, tsp
from pyhanko.sign.timestamps import TimeStamper, TimestampRequestError

from cellrig.errors import CellrigError, InputError

_WAIT = 15  # seconds
_MAX_REPLY_BYTES = 200_000


class AuthorityError(CellrigError):
    """The authority cannot be reached, or gave no timestamp. No report is written."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Nothing connects to an address that the user did not name."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


class Authority(TimeStamper):
    def __init__(self, url: str) -> None:
        super().__init__()
        try:
            parts = urlsplit(url.strip())
            if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
                raise ValueError
        except ValueError:
            raise InputError("--timestamp: give an address such as https://tsa.example.") from None
        self._host = parts.netloc.rpartition("@")[2]  # for messages, which must hold no password
        self._url = parts._replace(netloc=self._host).geturl()
        self._headers = {"Content-Type": "application/timestamp-query"}
        if parts.username:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}".encode()
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"

    def failure(self, why: str) -> AuthorityError:
        return AuthorityError(f"No timestamp from {self._host}: {why}. No report was written.")

    async def async_request_tsa_response(self, req: tsp.TimeStampReq) -> tsp.TimeStampResp:
        request = urllib.request.Request(self._url, req.dump(), self._headers)
        with urllib.request.build_opener(_NoRedirects).open(request, timeout=_WAIT) as reply:
            return tsp.TimeStampResp.load(reply.read(_MAX_REPLY_BYTES))

    async def async_timestamp(self, message_digest: bytes, md_algorithm: str) -> cms.ContentInfo:
        try:
            return await super().async_timestamp(message_digest, md_algorithm)
        except TimestampRequestError as error:
            raise self.failure(str(error)[:200].rstrip(".")) from None
        except (OSError, http.client.HTTPException) as error:
            raise self.failure(str(error)[:200]) from None
        except (ValueError, TypeError, KeyError):
            raise self.failure("its answer is a refusal, or no timestamp at all") from None
