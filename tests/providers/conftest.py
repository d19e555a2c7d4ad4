import datetime
import os
import ssl

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from providers.base import Connection, Timeouts
from providers.factory import PROVIDER_TYPES
from providers.http.network import tls_context
from tests.support.servers import Servers


@pytest.fixture(autouse=True)
def no_proxy_variables(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)


@pytest.fixture(params=["aiohttp", "httpx"])
def transport(request):
    return request.param


@pytest.fixture(params=["gemini", "gemini-sdk"])
def kind(request):
    return request.param


@pytest.fixture
async def build(kind, transport):
    """Builds providers of each type on each transport, and closes them afterwards."""
    built = []

    def build_provider(url, idle=10, connect=5):
        built.append(PROVIDER_TYPES[kind](Connection("p", url, Timeouts(connect, idle), transport)))
        return built[-1]

    yield build_provider
    for provider in built:
        await provider.close()


@pytest.fixture
async def servers():
    running = Servers()
    yield running
    await running.close()


@pytest.fixture
def tls(tmp_path, monkeypatch):
    """A server's context for llm.test and localhost, which the gateway trusts."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=tests")
    now = datetime.datetime.now(datetime.UTC)
    day = datetime.timedelta(days=1)
    hosts = x509.SubjectAlternativeName([x509.DNSName("llm.test"), x509.DNSName("localhost")])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = builder.add_extension(hosts, critical=False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (tmp_path / "tls.pem").write_bytes(certificate.public_bytes(pem) + private)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "tls.pem"))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "tls.pem")
    tls_context.cache_clear()
    yield context
    tls_context.cache_clear()
