"""Delivery to a real OpenSSH server and a real S3 server (SeaweedFS), both on loopback."""

import getpass
import json
import os
import shutil
import socket
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.support.commands import as_json, command

pytestmark = pytest.mark.delivery
DAY, SECRET = "2024-02-02", "not-a-real-secret"


def free_ports(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports


def wait_until(attempt, log):
    deadline = time.monotonic() + 120
    while True:
        try:
            return attempt()
        except Exception:
            assert time.monotonic() < deadline, log.read_text()[-3000:]
            time.sleep(0.3)


class Server:
    def __init__(self, words, port, log):
        self.words, self.port, self.log = list(map(str, words)), port, log

    def start(self):
        with self.log.open("a") as log:
            self.process = psutil.Popen(self.words, stdout=log, stderr=log, cwd=self.log.parent)
        wait_until(lambda: socket.create_connection(("127.0.0.1", self.port), 1).close(), self.log)

    def kill(self):
        with suppress(psutil.NoSuchProcess):
            for each in [*self.process.children(recursive=True), self.process]:
                with suppress(psutil.NoSuchProcess):
                    each.kill()
        self.process.wait()


@pytest.fixture
def sshd(desk):
    folder, [port] = desk.folder, free_ports(1)
    host_key, login = desk.key("host", allowed=False), desk.key("login", allowed=False)
    (folder / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {host_key}\nAuthorizedKeysFile {login}.pub\n"
        "StrictModes no\nUsePAM no\nPidFile none\nSubsystem sftp internal-sftp\n"
    )
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)  # where sshd drops its privileges
    program = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")
    server = Server([program, "-D", "-e", "-f", folder / "sshd_config"], port, folder / "sshd.log")
    server.drop = folder / "sftp"
    server.recipient = {
        "to": f"sftp://{getpass.getuser()}@127.0.0.1:{port}{server.drop}",
        "options": {"key_filename": str(login), "known_hosts": "known_hosts"},
    }
    server.trust = lambda key=host_key: (desk.market.data / "known_hosts").write_text(
        f"[127.0.0.1]:{port} {key.with_suffix('.pub').read_text()}"
    )
    server.start()
    yield server
    server.kill()


@pytest.fixture
def s3(desk, monkeypatch):
    from s3fs import S3FileSystem

    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("FUND_SECRET", SECRET)
    folder, ports = desk.folder / "seaweed", iter(free_ports(8))
    folder.mkdir()
    identity = {"name": "desk", "credentials": [{"accessKey": "desk-id", "secretKey": SECRET}]}
    identity["actions"] = ["Admin", "Read", "Write", "List"]
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    own = {part: next(ports) for part in ("master", "volume", "filer", "s3")}
    words = [
        shutil.which("weed"),
        "server",
        f"-dir={folder}",
        "-ip=127.0.0.1",
        "-ip.bind=127.0.0.1",
    ]
    words += ["-s3", f"-s3.config={folder / 's3.json'}", "-master.volumeSizeLimitMB=16"]
    words += ["-master.telemetry=false", "-s3.port.iceberg=0"]
    for part, port in own.items():
        words += [f"-{part}.port={port}", f"-{part}.port.grpc={next(ports)}"]
    server = Server(words, own["s3"], folder / "log")
    options = {"endpoint_url": f"http://127.0.0.1:{own['s3']}", "key": "desk-id"}
    server.recipient = {"to": "s3://fund/in", "options": options | {"secret": "${FUND_SECRET}"}}
    server.start()
    try:
        server.files = S3FileSystem(**options, secret=SECRET, use_listings_cache=False)
        wait_until(lambda: server.files.mkdir("fund"), server.log)
        wait_until(lambda: server.files.pipe_file("fund/ready", b"yes"), server.log)
        yield server
    finally:
        server.kill()


@pytest.fixture
def published(desk):
    desk.market.stocks(A=100, B=50)
    desk.market.run(end=DAY)
    return desk


def issued(desk):
    root = desk.market.store / "files"
    paths = (path for path in root.glob("plain/*/**/*") if path.is_file())
    return {str(path.relative_to(root)): path.read_bytes() for path in paths}


def test_an_unknown_or_changed_host_key_gets_nothing(published, sshd):
    published.settings(recipients={"fund": sshd.recipient})
    assert "is not in" in published.deliver(ok=False).stderr
    sshd.trust(published.key("another", allowed=False))
    assert "is not the one in" in published.deliver(ok=False).stderr
    assert not sshd.drop.exists()


def test_a_server_that_dies_in_mid_transfer_leaves_no_part_and_holds_up_nobody(
    published, sshd, s3, monkeypatch
):
    import paramiko

    sshd.trust()
    published.settings(recipients={"by_sftp": sshd.recipient, "by_s3": s3.recipient})
    write, opened = paramiko.SFTPFile._write, []

    def die_in_the_fourth_file(file, data):
        opened.append(len(data))
        written = write(file, data[: len(data) // 2] if len(opened) == 4 else data)
        if len(opened) == 4:
            sshd.kill()
        return written

    monkeypatch.setattr(paramiko.SFTPFile, "_write", die_in_the_fourth_file)
    failed = published.deliver(ok=False)
    files, store = issued(published), published.market.store
    assert {name: s3.files.cat_file(f"fund/in/{name}") for name in files} == files
    [part] = sshd.drop.rglob(".*.part")
    assert part.stat().st_size == opened[3] // 2
    arrived = {path: path.stat() for path in sshd.drop.rglob("[!.]*.*")}
    assert len(arrived) == 3
    outstanding = as_json("deliveries", "--store", store, "--outstanding")
    assert [(row["recipient"], row["state"]) for row in outstanding] == [("by_sftp", "failed")]

    sshd.start()
    s3.kill()  # it has everything, so it is not asked
    published.deliver()
    paths = (path for path in sshd.drop.rglob("*") if path.is_file())
    assert {str(path.relative_to(sshd.drop)): path.read_bytes() for path in paths} == files
    assert all(path.stat().st_ctime_ns == old.st_ctime_ns for path, old in arrived.items())
    assert SECRET not in failed.output + command("log", "--store", store).output
    assert not [p for p in store.rglob("*") if p.is_file() and SECRET.encode() in p.read_bytes()]


def test_a_password_in_an_address_stays_out_of_the_store_and_the_output(published, sshd):
    sshd.trust()
    address = f"sftp://nobody-here:{SECRET}@127.0.0.1:{sshd.port}/in"
    published.settings(
        recipients={"fund": {"to": address, "options": {"known_hosts": "known_hosts"}}}
    )
    output = published.deliver(ok=False).output
    assert "refused the login" in output
    journals = b"".join(path.read_bytes() for path in published.market.store.rglob("*.jsonl"))
    assert SECRET not in output + journals.decode()
