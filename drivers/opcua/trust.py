"""The two ways to decide that a server's certificate is the right one."""

import ipaddress
from dataclasses import dataclass

from cryptography import x509
from cryptography.x509 import verification
from cryptography.x509.verification import Criticality, ExtensionPolicy, PolicyBuilder, Store

from drivers.opcua.certificates import alternative_names, date_problem, thumbprint


@dataclass(frozen=True)
class Pin:
    """One certificate, whatever its dates and names: PLCs often have neither right."""

    certificate: x509.Certificate

    def objection(self, offered: x509.Certificate, host: str) -> str | None:
        if offered == self.certificate:
            return None
        return (
            f"is not the pinned server_certificate (thumbprint {thumbprint(self.certificate)}); "
            "check the address, and pin the new one only if you know why it changed"
        )


@dataclass(frozen=True)
class TrustFolder:
    """The certificates in a folder, and those that they issued for the server's host."""

    certificates: list[x509.Certificate]
    revocations: list[x509.CertificateRevocationList]

    def objection(self, offered: x509.Certificate, host: str) -> str | None:
        chain = [offered]
        if problem := date_problem(offered):
            return problem
        if offered not in self.certificates:
            try:
                chain = self._chain(offered)
            except verification.VerificationError:
                return "is neither in trust_folder nor issued by a valid CA there"
            # A plant's CA vouches for all its PLCs, and a write must reach this one.
            if not _names_host(offered, host):
                return f"is not issued for {host}; use a host that it names in url, or pin it"
        return "has been revoked" if any(map(self._revoked, chain)) else None

    def _chain(self, offered: x509.Certificate) -> list[x509.Certificate]:
        # The default rules are the web's, which OPC UA certificates do not follow.
        anything = ExtensionPolicy.permit_all()
        builder = PolicyBuilder().extension_policies(
            ca_policy=anything.require_present(x509.BasicConstraints, Criticality.AGNOSTIC, None),
            ee_policy=anything,
        )
        return builder.store(Store(self.certificates)).build_client_verifier().verify(offered, []).chain

    def _revoked(self, certificate: x509.Certificate) -> bool:
        return any(
            listed.get_revoked_certificate_by_serial_number(certificate.serial_number) is not None
            for listed in self.revocations
            if listed.issuer == certificate.issuer
        )


def _names_host(certificate: x509.Certificate, host: str) -> bool:
    names = alternative_names(certificate)
    try:
        if ipaddress.ip_address(host) in names.get_values_for_type(x509.IPAddress):
            return True
    except ValueError:
        pass  # a name, not an address
    return host.lower() in map(str.lower, names.get_values_for_type(x509.DNSName))
