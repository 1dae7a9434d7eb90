"""A security folder: one application's certificate and key, and whom it trusts.

A client pins servers in `trusted/`. The plant admits the certificates in `operators/` and
`viewers/`, and the users in `users.json`.
"""

import os
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from opcua.security.users import Role, UserAccount, read_accounts
from twin.errors import InputError

CERTIFICATE = "certificate.der"
KEY = "key.pem"
TRUSTED = "trusted"
USERS = "users.json"
ROLE_FOLDERS: dict[Role, str] = {"operator": "operators", "viewer": "viewers"}


@dataclass(frozen=True)
class Identity:
    """One application's certificate and private key."""

    certificate_der: bytes
    key_pem: bytes = field(repr=False)
    application_uri: str
    """Taken from the certificate, as peers refuse an application whose URI differs from it."""


@dataclass(frozen=True)
class ClientSecurity:
    """How a client proves who it is, and which servers it trusts.

    With no identity, the channel is neither signed nor encrypted.
    """

    identity: Identity | None = None
    trusted_servers: frozenset[bytes] = frozenset()
    user: str | None = None
    password: str | None = field(default=None, repr=False)


@dataclass(frozen=True)
class ServerSecurity:
    """The plant's identity, and the certificates and users that it admits."""

    identity: Identity
    clients: dict[bytes, tuple[str, Role]]
    """The name and role of each trusted certificate."""
    accounts: dict[str, UserAccount]


def load_client_security(folder: Path) -> ClientSecurity:
    """A client's identity and the servers that it trusts, from its folder."""
    identity, trusted = _identity(folder), _certificates(folder / TRUSTED)
    if not trusted:
        raise InputError(f"{folder / TRUSTED}: holds no certificate. Copy the server's into it.")
    return ClientSecurity(identity, frozenset(trusted))


def load_server_security(folder: Path) -> ServerSecurity:
    """The plant's identity and whom it admits, from its folder. InputError if that is nobody."""
    identity = _identity(folder)
    # Viewers come last, so a certificate in both folders gets the lesser role.
    clients = {
        der: (path.stem, role)
        for role, name in ROLE_FOLDERS.items()
        for der, path in _certificates(folder / name).items()
    }
    accounts = read_accounts(folder / USERS)
    if not clients and not accounts:
        raise InputError(
            f"{folder}: admits nobody. Name the `plant` folder that `hydroloop certificates` made."
        )
    return ServerSecurity(identity, clients, accounts)


def is_current(certificate_der: bytes) -> bool:
    """Whether a certificate is valid at this moment."""
    certificate = x509.load_der_x509_certificate(certificate_der)
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def fingerprint(certificate_der: bytes) -> str:
    """A certificate's SHA-256, in hex."""
    return x509.load_der_x509_certificate(certificate_der).fingerprint(hashes.SHA256()).hex()


def _identity(folder: Path) -> Identity:
    path = folder / CERTIFICATE
    if not path.exists():
        raise InputError(
            f"{folder}: holds no {CERTIFICATE}. Name one application's folder, such as "
            "certificates/operator; `hydroloop certificates` makes them."
        )
    certificate = _certificate(path)
    der = certificate.public_bytes(serialization.Encoding.DER)
    if not is_current(der):
        raise InputError(f"{path}: has expired, or is not valid yet. Make a new certificate.")
    uris = [
        uri
        for extension in certificate.extensions
        if isinstance(extension.value, x509.SubjectAlternativeName)
        for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier)
    ]
    if not uris:
        raise InputError(f"{path}: names no application URI. Use an OPC UA certificate.")
    return Identity(der, _key(folder / KEY, certificate), uris[0])


def _key(path: Path, certificate: x509.Certificate) -> bytes:
    pem = _read(path)
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError(f"{path}: other users can read this key. Run: chmod 600 {path}")
    try:
        key = serialization.load_pem_private_key(pem, None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(f"{path}: not a PEM key without a passphrase. Export it so.") from None
    if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise InputError(f"{path}: not the RSA key of {CERTIFICATE}. Keep the pair together.")
    return pem


def _certificates(folder: Path) -> dict[bytes, Path]:
    paths = [p for p in folder.glob("*") if p.suffix.lower() in (".der", ".pem", ".crt", ".cer")]
    return {_certificate(p).public_bytes(serialization.Encoding.DER): p for p in sorted(paths)}


def _certificate(path: Path) -> x509.Certificate:
    data = _read(path)
    load = x509.load_pem_x509_certificate if b"-----" in data else x509.load_der_x509_certificate
    try:
        return load(data)
    except ValueError:
        raise InputError(f"{path}: not a certificate. Export it as DER or PEM.") from None


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
