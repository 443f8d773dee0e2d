"""`counterfoil-server tokens`, which manages who may call the API.

It needs the server's keys, and works whether or not a server is running.
"""

import re
import secrets
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Annotated

import msgspec
import uvloop
from cyclopts import App, Parameter, Token

from counterfoil.proof.names import refused_characters
from counterfoil_service.access.credentials import Credential, Credentials
from counterfoil_service.access.model import (
    ID_PREFIX,
    CredentialGranted,
    CredentialRevoked,
    GrantCredential,
    RevokeCredential,
    Role,
    certificate_digest,
    new_token,
    token_digest,
)
from counterfoil_service.assembly import open_backend
from counterfoil_service.commands.keys import require_keys
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.errors import Refusal, quoted
from counterfoil_service.integrity.core import Core
from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.runtime.settings import Storage

_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days"}


def register(app: App) -> None:
    tokens = App(name="tokens", help="Create, list and revoke tokens and certificate grants.")
    for command in (create, grant, list_, revoke):
        tokens.command(command)
    app.command(tokens)


def _lifetime(_: object, tokens: Sequence[Token]) -> timedelta:
    if not (match := re.fullmatch(r"([1-9][0-9]{0,4})([smhd])", tokens[0].value)):
        raise ValueError("Write a number and a unit, such as 45s, 30m, 12h or 90d.")
    return timedelta(**{_UNITS[match[2]]: int(match[1])})


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Rights:
    role: list[Role]
    """The role to give. Repeat the flag for several roles."""
    ledger: list[str] | None = None
    """Limit access to this ledger. Repeat the flag for several. The default is all ledgers."""
    expires_in: Annotated[timedelta | None, Parameter(converter=_lifetime)] = None
    """How long the credential lasts, such as 12h or 90d. By default it lasts until revoked."""
    acts_for_people: bool = False
    """Trust the caller to name, as `actor`, the person who requests or approves something."""


def create(name: str, /, *, rights: Rights, storage: Storage = Storage()) -> None:  # noqa: B008
    """Create a bearer token and print it. Only its hash is stored, so it cannot be shown again.

    Parameters
    ----------
    name
        The caller's name, which is stored as the principal of each record that it writes.
    """
    token = new_token()
    uvloop.run(grant_credential(storage, name, rights, token_digest(token)))
    print(token)


def grant(
    name: str,
    /,
    *,
    certificate: str,
    rights: Rights,
    storage: Storage = Storage(),  # noqa: B008
) -> None:
    """Give roles to a client certificate, and print the grant's id.

    Parameters
    ----------
    name
        The caller's name, which is stored as the principal of each record that it writes.
    certificate
        One of the certificate's subject alternative names, or its common name if it has none.
    """
    limits.require_text("--certificate", certificate)
    if refused_characters(certificate):
        raise OperatorError(f"--certificate must be printable text, not {quoted(certificate)}")
    digest = certificate_digest(certificate.encode())
    print(uvloop.run(grant_credential(storage, name, rights, digest, certificate)))


def list_(*, json: bool = False, storage: Storage = Storage()) -> None:  # noqa: B008
    """List every token and certificate grant, oldest first.

    Parameters
    ----------
    json
        Print one line of JSON for each.
    """
    rows = uvloop.run(_list(storage))
    for line in [msgspec.json.encode(row).decode() for row in rows] if json else _as_table(rows):
        print(line)


def revoke(which: str, /, *, storage: Storage = Storage()) -> None:  # noqa: B008
    """Revoke a token or grant. Within seconds, every server refuses it and ends its streams.

    Parameters
    ----------
    which
        An id from `tokens list`, or a principal's name to revoke all of its credentials.
    """
    for credential in uvloop.run(_revoke(storage, which)):
        print(f"revoked {credential.id} of {credential.grant.name}")


async def grant_credential(
    storage: Storage, name: str, rights: Rights, digest: str, certificate: str = ""
) -> str:
    event = CredentialGranted(
        name,
        digest,
        tuple(sorted(set(rights.role))),
        None if rights.ledger is None else tuple(sorted(set(rights.ledger))),
        rights.acts_for_people,
        certificate=certificate,
    )
    command = GrantCredential(event, rights.expires_in, idempotency_key=secrets.token_hex(16))
    is_new = not (storage.data_dir / "keys").is_dir()
    async with open_backend(storage) as backend:
        if is_new:
            print(
                f"counterfoil-server: started a new installation in {storage.data_dir.absolute()}. "
                "If you meant an existing one, name its --data-dir.",
                file=sys.stderr,
            )
        return (await backend.audit.write(command)).record.id(ID_PREFIX)


async def _list(storage: Storage) -> list[dict[str, object]]:
    require_keys(storage.data_dir)
    async with open_backend(storage) as backend:
        credentials = Credentials(backend)
        await credentials.catch_up()
    return [
        {
            "id": credential.id,
            "name": credential.grant.name,
            "state": credentials.state(credential),
            "roles": credential.grant.roles,
            "ledgers": credential.grant.ledgers,
            "acts_for_people": credential.grant.acts_for_people,
            "create_time": credential.create_time,
            "expire_time": credential.grant.expire_time,
            "certificate": credential.grant.certificate or None,
        }
        for credential in credentials.by_id.values()
    ]


async def _revoke(storage: Storage, which: str) -> list[Credential]:
    require_keys(storage.data_dir)
    async with open_backend(storage) as backend:
        return await revoke_credentials(backend, which)


async def revoke_credentials(core: Core, which: str) -> list[Credential]:
    """Revokes the credentials with this id or name, and returns them.

    Each revocation is written to the data directory first, because that works even when the audit
    chain is damaged and takes no writes.
    """
    credentials = Credentials(core)
    await credentials.catch_up()
    chosen = [each for each in credentials.by_id.values() if which in (each.id, each.grant.name)]
    if not chosen:
        raise OperatorError(f"no token or grant has the name or id {quoted(which)}")
    for credential in chosen:
        credentials.mark_revoked(credential.id)
    try:
        for credential in chosen:
            await core.audit.write(_revocation(credential))
    except Refusal as refusal:
        raise OperatorError(
            f"{which} is revoked only for servers that share {core.data_dir}. Run this on each "
            f"of the others, and again once the audit chain is sound: {refusal}"
        ) from None
    return chosen


def _revocation(credential: Credential) -> RevokeCredential:
    grant = credential.grant
    return RevokeCredential(
        CredentialRevoked(credential.id, grant.name, grant.digest, grant.certificate)
    )


def _as_table(rows: list[dict[str, object]]) -> list[str]:
    if not rows:
        return []
    lines = [[name.replace("_", " ").upper() for name in rows[0]]]
    lines += [[_cell(name, value) for name, value in row.items()] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]


def _cell(name: str, value: object) -> str:
    match value:
        case None:
            return {"ledgers": "(all)", "expire_time": "never"}.get(name, "")
        case bool():
            return "yes" if value else "no"
        case tuple():
            return ",".join(value)
        case datetime():
            return f"{value:%Y-%m-%d %H:%M:%S}Z"
    return str(value)
