"""Signs and checks with OpenSSH's `ssh-keygen -Y`, as git does."""

import datetime as dt
import subprocess
import tempfile
from pathlib import Path

from index_pipeline.common.errors import PipelineError

# A signature that was made for another purpose, such as a git commit, is no approval.
NAMESPACE = "index-pipeline"


class BadSignature(PipelineError):
    """A signature is not an allowed signer's, or is not of this text."""


def sign(text: bytes, key: Path) -> bytes:
    """Sign with a private key, or with the public half of one that ssh-agent holds."""
    # From a file, so that the terminal is free for the key's passphrase.
    with tempfile.TemporaryDirectory() as folder:
        message = Path(folder) / "approval"
        message.write_bytes(text)
        done = _ssh_keygen("sign", "-n", NAMESPACE, "-f", str(key.absolute()), str(message))
        if done.returncode:
            raise PipelineError(
                f"{key} cannot sign: {done.stderr.decode(errors='replace').strip()}"
            )
        return message.with_suffix(".sig").read_bytes()


def signers_of(text: bytes, signature: bytes, allowed: bytes, time: dt.datetime) -> list[str]:
    """Give the names under which a file of allowed signers accepts a signature made at a time."""
    with tempfile.TemporaryDirectory() as folder:
        signers, signed = Path(folder) / "allowed_signers", Path(folder) / "approval.sig"
        signers.write_bytes(allowed)
        signed.write_bytes(signature)
        # In local time, since ssh-keygen before 9.1 reads no other.
        signed_at = f"-Overify-time={time.astimezone():%Y%m%d%H%M%S}"
        files = ["-f", str(signers), "-s", str(signed), signed_at]
        names = _ssh_keygen("find-principals", *files).stdout.decode().splitlines()
        if not names:
            raise BadSignature("its key is not among the allowed signers")
        names = [
            name
            for name in names
            if not _ssh_keygen("verify", "-n", NAMESPACE, "-I", name, *files, text=text).returncode
        ]
    if not names:
        raise BadSignature("the signature is not of this text, or its key may not sign approvals")
    return names


def _ssh_keygen(*words: str, text: bytes | None = None) -> subprocess.CompletedProcess[bytes]:
    try:
        return subprocess.run(["ssh-keygen", "-Y", *words], input=text, capture_output=True)
    except FileNotFoundError:
        raise PipelineError("Approvals need `ssh-keygen`, of OpenSSH 8.7 or newer.") from None
