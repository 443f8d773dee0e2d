"""The rules for granting and revoking credentials."""

from datetime import timedelta

import pytest

from counterfoil_service.access.model import (
    CredentialGranted,
    CredentialRevoked,
    CredentialRow,
    GrantCredential,
    RevokeCredential,
    Role,
)
from counterfoil_service.domain.chain.audit import AuditRow
from counterfoil_service.domain.chain.errors import InvalidArgument
from tests.support.memory_ledger import refused

BILLING = CredentialGranted(
    "billing", "digest", (Role.POSTER,), None, certificate="billing.example"
)


def revocation_of(grant):
    return CredentialRevoked(grant.id("cred"), "billing", "digest", "billing.example")


@pytest.mark.parametrize("name", ["anonymous", "Counterfoil", "", "a b", "\x1b[2J", "a" * 129])
def test_a_principal_cannot_take_a_reserved_or_odd_name(name):
    with pytest.raises(InvalidArgument, match="name"):
        GrantCredential(CredentialGranted(name, "", (Role.ADMIN,), None), idempotency_key="k")


@pytest.mark.parametrize(("roles", "ledgers"), [((), None), ((Role.ADMIN,), ())])
def test_a_grant_needs_a_role_and_cannot_be_limited_to_no_ledger(ledger, roles, ledgers):
    with refused("INVALID_ARGUMENT", "a grant needs"):
        ledger.write(GrantCredential, CredentialGranted("ops", "digest", roles, ledgers))


def test_a_lifetime_counts_from_the_time_of_the_grant(ledger):
    granted = ledger.write(GrantCredential, BILLING, timedelta(days=90))
    assert granted.event.expire_time == ledger.now + timedelta(days=90)


def test_a_certificate_can_be_granted_again_only_after_it_is_revoked(ledger):
    first = ledger.write(GrantCredential, BILLING)
    with refused("CERTIFICATE_ALREADY_GRANTED", f"{first.id('cred')}; revoke that first"):
        ledger.write(GrantCredential, BILLING)
    ledger.write(RevokeCredential, revocation_of(first))
    ledger.write(GrantCredential, BILLING)
    assert [row.event_type for row in ledger.rows(AuditRow)] == [
        "certificate_granted",
        "certificate_revoked",
        "certificate_granted",
    ]


def test_a_repeated_revocation_writes_nothing_and_spares_a_later_grant(ledger):
    revoke = RevokeCredential(revocation_of(ledger.write(GrantCredential, BILLING)))
    ledger.run(revoke)
    ledger.run(revoke)
    ledger.write(GrantCredential, BILLING)
    ledger.run(revoke)
    assert [row.revoked for row in ledger.rows(CredentialRow)] == [False, True, False]
    with refused("BROKEN_RECORD", "not a credential in force"):
        ledger.forge(revoke.revocation)
