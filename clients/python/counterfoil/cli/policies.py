"""`counterfoil rules`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from cyclopts import Group, Parameter

from counterfoil.cli.frame import (
    Actor,
    App,
    AsOf,
    Failure,
    IdempotencyKey,
    LedgerName,
    Reason,
    Session,
    Time,
    group,
)
from counterfoil.policy_values import Criteria, RuleCheck, RuleEffect, RuleSide, RuleState


@Parameter(name="*", group=Group("Criteria"))
@dataclass(frozen=True, kw_only=True)
class CriteriaFlags:
    check: RuleCheck
    """The test that each account must pass."""
    effect: RuleEffect = RuleEffect.DENY
    """What happens when an account fails. `exclude` also stops it from paying and being paid."""
    side: RuleSide = RuleSide.DEBIT
    """Whether the rule applies to the accounts that are debited or to those that are credited."""
    account: tuple[str, ...] = ()
    """An account's name, or a prefix followed by `*`. Can be repeated. The default is all."""
    except_account: tuple[str, ...] = ()
    """Accounts that the rule does not apply to, written in the same way as --account."""
    currency: str | None = None
    """Apply the rule only to accounts in this currency. It is required with --amount."""
    except_reversals: bool = False
    """Never deny a reversal. Reversals still count toward the limits for later postings."""
    amount: str | None = None
    """The limit for the checks max-amount and max-total."""
    count: int | None = None
    """The limit for the check max-count."""
    day_offset: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None
    """Sum or count over the calendar day at this offset from UTC, such as +00:00."""
    window_seconds: int | None = None
    """Sum or count over a rolling window of this length, instead of over a calendar day."""
    counterparty: tuple[str, ...] = ()
    """For the checks only-with and never-with, the accounts on the other side of the posting."""
    reference_type: tuple[str, ...] = ()
    """For the check `require`, a reference type that is accepted."""
    metadata_key: tuple[str, ...] = ()
    """For the check `require`, a metadata key that must have a value."""

    def criteria(self) -> Criteria:
        amount: Any = self.amount  # It stays text, because the server validates it.
        return Criteria(
            check=self.check,
            effect=self.effect,
            side=self.side,
            accounts=self.account,
            except_accounts=self.except_account,
            currency=self.currency,
            except_reversals=self.except_reversals,
            amount=amount,
            count=self.count,
            day_offset=self.day_offset,
            window_seconds=self.window_seconds,
            counterparties=self.counterparty,
            reference_types=self.reference_type,
            metadata_keys=self.metadata_key,
        )


def register(app: App) -> None:
    steps = (
        activate,
        _step_command("deprecate", "Stop enforcing an active version. This cannot be undone."),
        _step_command("archive", "Archive a deprecated version."),
    )
    summary = "Draft, try and activate the rules that decide what may be posted."
    group(app, "rules", summary, create, update, try_, *steps, show, list_, snapshot, snapshots)


def create(
    rule: str,
    /,
    *,
    ledger: LedgerName,
    flags: CriteriaFlags,
    description: str | None = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Draft the next version of a rule. A new name starts at version 1."""
    write, key = session.client.policies.create_rule, session.key(idempotency_key)
    session.show(
        write(
            ledger,
            rule,
            flags.criteria(),
            idempotency_key=key,
            description=description,
            actor=actor,
        )
    )


def update(
    rule: str,
    version: int,
    /,
    *,
    ledger: LedgerName,
    flags: CriteriaFlags,
    description: str | None = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Replace all of a draft's criteria, and its description."""
    result = session.client.policies.update_rule(
        ledger,
        rule,
        version,
        flags.criteria(),
        idempotency_key=session.key(idempotency_key),
        description=description,
        actor=actor,
    )
    session.show(result)


def activate(
    rule: str,
    version: int,
    /,
    *,
    ledger: LedgerName,
    criteria_hash: str | None = None,
    reason: Reason = "",
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Lock a draft and start enforcing it. It replaces the rule's active version.

    Parameters
    ----------
    criteria_hash
        Refuse to activate the draft unless its criteria still have this hash.
    """
    result = session.client.policies.activate_rule(
        ledger,
        rule,
        version,
        idempotency_key=session.key(idempotency_key),
        criteria_hash=criteria_hash,
        reason=reason,
        actor=actor,
    )
    session.show(result)


def _step_command(verb: str, summary: str) -> Callable[..., None]:
    def step(
        rule: str,
        version: int,
        /,
        *,
        ledger: LedgerName,
        reason: Reason = "",
        idempotency_key: IdempotencyKey = None,
        actor: Actor = None,
        session: Session,
    ) -> None:
        write, key = getattr(session.client.policies, f"{verb}_rule"), session.key(idempotency_key)
        session.show(write(ledger, rule, version, idempotency_key=key, reason=reason, actor=actor))

    step.__name__, step.__doc__ = verb, summary
    return step


def try_(
    rule: str,
    version: int | None = None,
    /,
    *,
    ledger: LedgerName,
    start_time: Time | None = None,
    end_time: Time | None = None,
    max_denials: int | None = None,
    session: Session,
) -> None:
    """Show which past transactions a rule would have denied.

    Parameters
    ----------
    version
        The version to try. The default is the newest.
    start_time
        Only transactions recorded at or after this time.
    end_time
        Only transactions recorded before this time.
    max_denials
        Stop after this many denials. The default is 100, and the limit is 1,000.
    """
    trial = session.client.policies.try_rule(
        ledger, rule, version, start_time=start_time, end_time=end_time, max_denials=max_denials
    )
    session.say(
        f"Version {trial.rule.version} of {rule} would have denied {len(trial.denials):,} of "
        f"{'the first ' if trial.denials_truncated else ''}{trial.transactions_tried:,} "
        f"transactions{', and the next one' if trial.denials_truncated else ''}.",
        trial,
    )
    if trial.denials and not session.options.json:
        session.show(trial.denials, "transaction=transaction_id", "record_time", "message")


def show(rule: str, version: int | None = None, /, *, ledger: LedgerName, session: Session) -> None:
    """Show one version of a rule, with its history. The default is the newest version."""
    session.show(session.client.policies.get_rule(ledger, rule, version))


def list_(
    rule: str | None = None,
    /,
    *,
    ledger: LedgerName,
    state: RuleState | None = None,
    session: Session,
) -> None:
    """List the versions of every rule, or of one rule."""
    found = session.client.policies.list_rules(ledger, rule=rule, state=state)
    session.show(found, "rule", "version", "state", "criteria")


def snapshot(
    snapshot_id: str | None = None,
    /,
    *,
    ledger: LedgerName,
    as_of: AsOf | None = None,
    session: Session,
) -> None:
    """Show a policy snapshot, which is the set of rules that were active at one time.

    Give the snapshot's id or --as-of. With neither, it shows the rules that are active now.
    """
    if snapshot_id and as_of:
        raise Failure("Give either a snapshot's id or --as-of.")
    session.show(session.client.policies.get_snapshot(ledger, snapshot_id, as_of=as_of))


def snapshots(*, ledger: LedgerName, session: Session) -> None:
    """List the policy snapshots, oldest first. Each change to the active rules creates one."""
    session.show(session.client.policies.list_snapshots(ledger), "id", "record_time", "hash")
