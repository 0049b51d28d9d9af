"""Certificates with chosen issuers, hosts and dates, made without the product's own code."""

import ipaddress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID


@dataclass
class Identity:
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey

    @property
    def thumbprint(self):
        return self.certificate.fingerprint(hashes.SHA1()).hex().upper()

    def save(self, folder, name):
        """Write NAME.der, NAME.pem and NAME.key."""
        folder.mkdir(exist_ok=True)
        (folder / f"{name}.der").write_bytes(self.certificate.public_bytes(Encoding.DER))
        (folder / f"{name}.pem").write_bytes(self.certificate.public_bytes(Encoding.PEM))
        key = self.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        (folder / f"{name}.key").write_bytes(key)
        return self

    def revocation_list(self, revoked):
        now = datetime.now(UTC)
        entry = x509.RevokedCertificateBuilder(revoked.certificate.serial_number, now).build()
        builder = x509.CertificateRevocationListBuilder(self.certificate.subject, now, now + timedelta(1))
        return (
            builder.add_revoked_certificate(entry).sign(self.key, hashes.SHA256()).public_bytes(Encoding.DER)
        )


@cache
def _key(_name):
    return rsa.generate_private_key(65537, 2048)


def identity(name, *, issuer=None, ca=False, host="127.0.0.1", days=(-1, 30), key=None):
    """Valid over `days`, counted from now. Those of one name share a key, unless `key` names another."""
    key, subject = _key(key or name), x509.Name.from_rfc4514_string(f"CN={name}")
    signer, signer_name = (issuer.key, issuer.certificate.subject) if issuer else (key, subject)
    dates = [datetime.now(UTC) + timedelta(day) for day in days]
    address = x509.IPAddress(ipaddress.ip_address(host)) if host[0].isdigit() else x509.DNSName(host)
    builder = x509.CertificateBuilder(
        signer_name, subject, key.public_key(), x509.random_serial_number(), *dates
    )
    for extension in (
        x509.SubjectAlternativeName([x509.UniformResourceIdentifier(f"urn:test:{name}"), address]),
        x509.BasicConstraints(ca=ca, path_length=None),
        x509.KeyUsage(True, True, True, True, False, issuer is None, ca, False, False),
        x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]),
        x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()),
    ):
        builder = builder.add_extension(extension, critical=False)
    return Identity(builder.sign(signer, hashes.SHA256()), key)
