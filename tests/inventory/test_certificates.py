"""Certificates are verified before login, by the real eos and nxos drivers over loopback TLS."""

import json
import ssl
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from nornir_monplace import open_inventory
from nornir_monplace.errors import DeviceError
from nornir_monplace.tasks.inventory.connection import describe_driver_error, get_driver
from tests.support.fake_fleet import write_inventory
from tests.support.servers.connections import create_task

pytestmark = pytest.mark.parametrize("platform", ["eos", "nxos"])
PEM = serialization.Encoding.PEM


def create_certificate(name, issuer=None, address="127.0.0.1"):
    """(certificate, private key). It is self-signed unless `issuer` is such a pair."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    builder = x509.CertificateBuilder(
        issuer[0].subject if issuer else subject,
        subject,
        key.public_key(),
        x509.random_serial_number(),
        now - timedelta(days=1),
        now + timedelta(days=1),
    )
    builder = builder.add_extension(x509.BasicConstraints(issuer is None, None), critical=True)
    names = x509.SubjectAlternativeName([x509.IPAddress(ip_address(address))])
    builder = builder.add_extension(names, critical=False)
    return builder.sign(issuer[1] if issuer else key, hashes.SHA256()), key


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.login_count += 1
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.path == "/ins":
            result = {"body": {"hostname": "r1"}}
        else:
            result = [{"version": "4.31.2F"} for _ in request["params"]["cmds"]]
        body = json.dumps({"jsonrpc": "2.0", "id": 1, "result": result}).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class Switch(ThreadingHTTPServer):
    def __init__(self, directory, platform):
        super().__init__(("127.0.0.1", 0), Handler)
        self.directory, self.platform = directory, platform
        self.install_certificate(*create_certificate("factory"))

    def install_certificate(self, certificate, key):
        path = self.directory / "server.pem"
        key_format = (serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        path.write_bytes(certificate.public_bytes(PEM) + key.private_bytes(PEM, *key_format))
        self.context, self.login_count = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), 0
        self.context.load_cert_chain(path)

    def get_request(self):
        connection, address = super().get_request()
        return self.context.wrap_socket(connection, server_side=True), address

    def handle_error(self, *_):
        """A client that rejects the certificate resets the connection."""

    def connect(self, **options):
        host = {
            "hostname": "127.0.0.1",
            "port": self.server_port,
            "platform": self.platform,
            "username": "monplace",
            "password": "tls-login-secret",
            "connection_options": {"napalm": {"extras": {"timeout": 5, "optional_args": options}}},
        }
        return get_driver(
            create_task(open_inventory(write_inventory(self.directory, {"r1": host})))
        )


@pytest.fixture
def switch(tmp_path, monkeypatch, platform):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Switch(tmp_path, platform) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def test_a_certificate_is_pinned_on_first_use_and_rejected_once_changed(switch, tmp_path):
    switch.connect()
    driver = switch.connect()
    pins = tmp_path / ".config/monplace/known_certificates"
    assert len(pins.read_text().splitlines()) == 1

    switch.install_certificate(*create_certificate("replacement"))
    with pytest.raises(DeviceError, match=r"certificate has changed.*known_certificates"):
        switch.connect()
    # Each request of an open driver is a new connection.
    with pytest.raises(Exception, match=r".") as raised:
        driver.get_facts()
    assert "certificate has changed" in describe_driver_error(raised.value)
    assert switch.login_count == 0

    pins.write_text("")
    switch.connect()
    assert switch.login_count > 0


def test_a_renewal_needs_a_trusted_ca_and_the_right_name(switch, tmp_path, monkeypatch):
    authority = create_certificate("trusted")
    (tmp_path / "ca.pem").write_bytes(authority[0].public_bytes(PEM))
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    switch.connect()

    switch.install_certificate(*create_certificate("r1", authority))
    switch.connect()

    for certificate in (
        create_certificate("r1", create_certificate("untrusted")),
        create_certificate("r2", authority, "192.0.2.2"),
        create_certificate("self-signed"),
    ):
        switch.install_certificate(*certificate)
        with pytest.raises(DeviceError, match="certificate has changed"):
            switch.connect()
        assert switch.login_count == 0


@pytest.mark.filterwarnings("ignore::urllib3.exceptions.InsecureRequestWarning")
def test_the_inventory_overrides_the_default(switch, platform):
    option = {"eos": "enforce_verification", "nxos": "ssl_verify"}[platform]
    with pytest.raises(DeviceError, match="certificate is not trusted"):
        switch.connect(**{option: True})
    assert switch.login_count == 0

    switch.connect()
    switch.install_certificate(*create_certificate("replacement"))
    switch.connect(**{option: False})
    assert switch.login_count > 0
