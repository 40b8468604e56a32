"""Files fetched from a pinned address or a mirror, and verified before they appear."""

import hashlib
import os
import re
import shutil
import time
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import unquote, urlsplit
from urllib.request import HTTPBasicAuthHandler, HTTPPasswordMgrWithPriorAuth, build_opener, url2pathname

from kstpp.errors import KstppError
from kstpp.files import atomic_path

MIRROR = "KSTPP_DATA_MIRROR"
TIMEOUT_SECONDS = 30.0
DEADLINE_SECONDS = 600.0
PAUSES_SECONDS = (1.0, 4.0)
MOST_BYTES = 200 << 20


@dataclass(frozen=True)
class RemoteFile:
    path: str
    """Relative to `base`, to a mirror and to the local folder."""
    base: str
    checksum: str | None
    """`sha256:HEX`, or `git:HEX` for the id of a git blob. None if the caller checks the content."""

    def matches(self, file: Path) -> bool:
        if self.checksum is None:
            return True
        kind, wanted = self.checksum.split(":")
        content = file.read_bytes()
        if kind == "git":
            return hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest() == wanted
        return hashlib.sha256(content).hexdigest() == wanted


class PassingError(KstppError):
    """A download failed for a cause that may pass, such as a busy server."""


class _TransferError(Exception):
    def __init__(self, cause: object, lasting: bool = False) -> None:
        super().__init__(str(cause))
        self.lasting = lasting


def current_mirror() -> str:
    """Empty if none is set."""
    return os.environ.get(MIRROR, "").strip()


def fetch(remote: RemoteFile, folder: str | Path) -> Path:
    """The verified file under `folder`. If a mirror is set, no other source is tried."""
    target = Path(folder) / remote.path
    if target.is_file() and remote.matches(target):
        return target
    mirror = current_mirror()
    _check_login(mirror)
    source = f"{(mirror or remote.base).rstrip('/')}/{remote.path}"
    _retrying(source, target, remote, _remedy(remote, bool(mirror)))
    return target


def download(url: str, target: Path) -> None:
    """A file that may change, so that it has no checksum and no mirror."""
    _check_login(url, "The address")
    _retrying(url, target, RemoteFile(target.name, url, None), "Check the address, and try again.")


def _retrying(source: str, target: Path, remote: RemoteFile, remedy: str) -> None:
    pauses = list(PAUSES_SECONDS)
    while True:
        try:
            with atomic_path(target) as scratch:
                return _transfer(source, scratch, remote)
        except _TransferError as error:
            if error.lasting or not pauses:
                kind = KstppError if error.lasting else PassingError
                raise kind(f"Cannot fetch {_without_login(source)}: {error}. {remedy}") from None
            time.sleep(pauses.pop(0))


def _check_login(mirror: str, place: str = MIRROR) -> None:
    """A `/`, `?` or `#` in a password ends the host's name early, and part of the password would be taken for it."""
    if not re.match(r"https?://.*@", mirror, re.IGNORECASE):
        return
    try:
        address = urlsplit(mirror)
        _ = address.port
        sound = "@" not in address.netloc or mirror.count("@") == address.netloc.count("@")
    except ValueError:
        sound = False
    if not sound:
        remedy = "Percent-encode the signs in its user name and password, such as %2F for / and %40 for @."
        raise KstppError(f"{place}: {_without_login(mirror)} is no valid address. {remedy}")


def _without_login(source: str) -> str:
    return re.sub(r"://.*@", "://***@", source, count=1, flags=re.DOTALL)


def _transfer(source: str, scratch: Path, remote: RemoteFile) -> None:
    address = urlsplit(source)
    local = address.scheme not in ("http", "https")
    try:
        if local:
            path = url2pathname(address.path) if address.scheme == "file" else source
            shutil.copyfile(Path(path).expanduser(), scratch)
        else:
            _download(source, scratch)
    except HTTPError as error:
        error.close()
        raise _TransferError(error, lasting=error.code < 500 and error.code not in (408, 429)) from None
    except (OSError, HTTPException, ValueError) as error:
        cause = getattr(error, "reason", None) or getattr(error, "strerror", None) or error
        raise _TransferError(cause, lasting=local) from None
    if not remote.matches(scratch):
        raise _TransferError(f"the content does not match the checksum {remote.checksum}", lasting=local)


def _download(url: str, scratch: Path) -> None:
    address, logins = urlsplit(url), HTTPPasswordMgrWithPriorAuth()
    if address.username is not None:
        # The login goes to this host alone, not to one that it redirects to.
        host = address.netloc.rpartition("@")[2]
        login = unquote(address.username), unquote(address.password or "")
        logins.add_password(None, f"{address.scheme}://{host}/", *login, is_authenticated=True)
        url = address._replace(netloc=host).geturl()
    opener = build_opener(HTTPBasicAuthHandler(logins))
    # The socket's time-out alone would let a source that drips, or never ends, hold the step for ever.
    deadline = time.monotonic() + DEADLINE_SECONDS
    with opener.open(url, timeout=TIMEOUT_SECONDS) as response, scratch.open("wb") as file:
        while chunk := response.read1(1 << 16):
            file.write(chunk)
            if file.tell() > MOST_BYTES:
                raise _TransferError(f"it sent more than {MOST_BYTES:,} bytes", lasting=True)
            if time.monotonic() > deadline:
                raise _TransferError(f"it took more than {DEADLINE_SECONDS:g} seconds", lasting=True)
        if missing := getattr(response, "length", None):
            raise _TransferError(f"it broke off with {missing:,} bytes to go")


def _remedy(remote: RemoteFile, mirrored: bool) -> str:
    if mirrored:
        remedy = "Put a true copy in the mirror"
        remedy += f", or unset {MIRROR} to download {remote.base}/{remote.path}" if remote.base else "."
    else:
        remedy = f"Try again, or set {MIRROR} to a folder or URL that holds {remote.path}"
    return remedy
