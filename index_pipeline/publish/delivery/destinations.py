"""The places that files go to: a folder, an SFTP server or an S3 bucket, each through fsspec."""

import logging
import os
import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from index_pipeline.common.errors import PipelineError, did_you_mean

_TIMEOUT = 30  # seconds for which a server may say nothing
_VARIABLE = re.compile(r"\$\{(\w+)\}")
_OPTIONS = {
    "file": (),
    "sftp": ("username", "password", "key_filename", "passphrase", "known_hosts"),
    "s3": ("endpoint_url", "region", "profile", "key", "secret", "token"),
}
_SECRETS = ("password", "passphrase", "key", "secret", "token")


class Refused(PipelineError):
    """A failure that another try cannot mend."""


@dataclass(frozen=True)
class Destination:
    """Where one recipient's files go. As text, it has no secret."""

    protocol: str
    address: str  # as `host:port`, with any user; a bucket; or blank
    path: str
    data: Path  # the folder that relative paths begin in
    options: dict[str, str] = field(repr=False)

    @classmethod
    def parse(cls, to: str, options: dict[str, Any], data: Path, place: str) -> "Destination":
        """Read a folder or an address. An error begins with `place`, and quotes no secret."""
        options = {key: str(value) for key, value in options.items()}
        protocol, address, path = "file", "", to.removeprefix("file://")
        if "://" in path:
            protocol = to.partition("://")[0].lower()
            if protocol not in _OPTIONS:
                raise PipelineError(f"{place}: to: give a folder, or an sftp:// or s3:// address.")
            # A password may hold any sign, so all up to the last @ is the login.
            login, _, rest = to.partition("://")[2].rpartition("@")
            if "?" in rest or (login and protocol == "s3"):
                raise PipelineError(f"{place}: to: give keys and settings under `options`.")
            user, _, password = login.partition(":")
            options |= {"password": unquote(password)} if password else {}
            host, slash, path = rest.partition("/")
            if not re.fullmatch(r"([\w.-]+|\[[\da-fA-F:]+\])(:\d{1,5})?", host):
                raise PipelineError(f"{place}: to: it names no server or bucket.")
            address, path = f"{user}@{host}" if user else host, slash + unquote(path)
        elif not path.strip() or "${" in path or ":" in re.sub(r"^[A-Za-z]:", "", path):
            raise PipelineError(
                f"{place}: to: it is no folder. Write an address as sftp://USER@HOST/FOLDER or "
                "s3://BUCKET/FOLDER, and variables only under `options`."
            )
        else:
            path = path_from(data, path).resolve().as_posix()
        for key in options.keys() - _OPTIONS[protocol]:
            hint = did_you_mean(key, _OPTIONS[protocol])
            raise PipelineError(f"{place}: options: '{key}' is none of {protocol}'s.{hint}")
        return cls(protocol, address, path.rstrip("/"), data, options)

    def __str__(self) -> str:
        return f"{self.protocol}://{self.address}{self.path}" if self.address else self.path

    def without_secrets(self, error: BaseException) -> str:
        """Describe a failure, for the journal and the logs."""
        text = (
            str(error) if isinstance(error, PipelineError) else f"{type(error).__name__}: {error}"
        )
        for key in self.options.keys() & _SECRETS:
            secret = _VARIABLE.sub(lambda name: os.environ.get(name[1], ""), self.options[key])
            text = text.replace(secret, "***") if secret else text
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"):
            text = text.replace(os.environ[name], "***") if os.environ.get(name) else text
        return " ".join(text.split()).removesuffix(":")

    @contextmanager
    def opened(self) -> Iterator["Drop"]:
        """Connect. Raises Refused if a package, a variable or the server's key is missing."""
        options = {
            key: _VARIABLE.sub(_from_environment, text) for key, text in self.options.items()
        }
        try:
            if self.protocol == "sftp":
                with _sftp(self, options) as filesystem:
                    yield Drop(filesystem, self.path or ".")
            elif self.protocol == "s3":
                yield Drop(_s3(options), self.address + self.path, writes_whole=True)
            else:
                from fsspec.implementations.local import LocalFileSystem

                yield Drop(LocalFileSystem(), self.path)
        except ImportError as error:
            raise Refused(
                f"{error.name} is missing. In the checkout, run: pip install '.[delivery]'"
            ) from None


def path_from(data: Path, written: str) -> Path:
    """Read a path of `delivery.yaml`, which may begin with ~, or in the data folder."""
    try:
        return data / Path(written).expanduser()
    except RuntimeError:
        raise Refused(f"delivery.yaml: the home folder of {written} is unknown.") from None


def _from_environment(name: re.Match[str]) -> str:
    if name[1] not in os.environ:
        raise Refused(f"The environment variable {name[1]} is not set.")
    return os.environ[name[1]]


@dataclass(frozen=True)
class Drop:
    """An open connection to a recipient's folder."""

    filesystem: Any
    root: str
    writes_whole: bool = False  # an object store has no folders, and shows no half-written file

    def put(self, name: str, content: bytes) -> None:
        """Make a file appear whole. One that is there already is neither sent again nor changed."""
        path = f"{self.root}/{name}"
        with suppress(FileNotFoundError, PermissionError):  # some may be written, and not read
            with self.filesystem.open(path, "rb") as file:
                if file.read(len(content) + 1) != content:
                    raise Refused(f"{name} is there already, with other content.")
            return
        if self.writes_whole:
            self.filesystem.pipe_file(path, content)
            return
        folder, base = posixpath.split(path)
        aside = f"{folder}/.{base}.part"
        self.filesystem.makedirs(folder, exist_ok=True)
        with self.filesystem.open(aside, "wb") as file:
            file.write(content)
            file.flush()
            if hasattr(file, "fileno") and "local" in self.filesystem.protocol:
                os.fsync(file.fileno())
        if self.filesystem.size(aside) != len(content):
            raise OSError(f"{name} arrived cut short.")
        self.filesystem.mv(aside, path)


@contextmanager
def _sftp(destination: Destination, options: dict[str, str]) -> Iterator[Any]:
    import paramiko
    from fsspec.implementations.sftp import SFTPFileSystem

    address, client = urlsplit(f"//{destination.address}"), paramiko.SSHClient()
    known_hosts = path_from(destination.data, options.pop("known_hosts", "~/.ssh/known_hosts"))
    if "key_filename" in options:
        options["key_filename"] = str(path_from(destination.data, options["key_filename"]))
    if address.username:
        options["username"] = unquote(address.username)

    class RefuseUnknown(paramiko.MissingHostKeyPolicy):
        def missing_host_key(self, _client: Any, hostname: str, key: Any) -> None:
            raise Refused(
                f"The host key of {hostname} is not in {known_hosts}. Add it once the recipient "
                f"has confirmed its fingerprint, {key.fingerprint}."
            )

    class CheckedSftp(SFTPFileSystem):
        """fsspec's own connection takes any host key."""

        cachable = False

        def _connect(self) -> None:
            self.client, self.ftp = client, client.open_sftp()
            self.ftp.get_channel().settimeout(_TIMEOUT)

        def mv(self, old: str, new: str) -> None:
            # fsspec's own needs an extension that only OpenSSH is sure to have.
            self.ftp.rename(old, new)

    # Paramiko would print a traceback for each broken connection. The failure is told once, by us.
    logging.getLogger("paramiko").setLevel(logging.CRITICAL)
    with client:
        if known_hosts.is_file():
            client.load_system_host_keys(str(known_hosts))
        client.set_missing_host_key_policy(RefuseUnknown())
        has_own_login = "password" in options or "key_filename" in options
        try:
            client.connect(
                address.hostname,
                address.port or 22,
                timeout=_TIMEOUT,
                channel_timeout=_TIMEOUT,
                allow_agent=not has_own_login,
                look_for_keys=not has_own_login,
                **options,
            )
        except paramiko.BadHostKeyException as error:
            raise Refused(
                f"The host key of {error.hostname} is not the one in {known_hosts}. Ask the "
                f"recipient whether it has changed to {error.key.fingerprint}."
            ) from None
        except paramiko.AuthenticationException:  # more tries could lock the account
            raise Refused(f"{destination} refused the login.") from None
        yield CheckedSftp(address.hostname)


def _s3(options: dict[str, str]) -> Any:
    from s3fs import S3FileSystem

    region = {"region_name": options.pop("region")} if "region" in options else {}
    limits = {"connect_timeout": _TIMEOUT, "read_timeout": _TIMEOUT, "retries": {"max_attempts": 0}}
    filesystem = S3FileSystem(
        **options, client_kwargs=region, config_kwargs=limits, skip_instance_cache=True
    )
    filesystem.retries = 1  # the whole delivery is tried again, over a new connection
    return filesystem
