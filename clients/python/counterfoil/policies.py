"""The operations of PolicyService."""

from datetime import datetime

from counterfoil import wire
from counterfoil.calls import Call, Pages
from counterfoil.operations import Feature, TransportT, iteration, operation
from counterfoil.policy_values import (
    Criteria,
    Decision,
    Explanation,
    PolicySnapshot,
    RuleHistory,
    RuleState,
    RuleVersion,
    RuleVersionResult,
    Trial,
)
from counterfoil.v1 import policy_pb2 as pb
from counterfoil.values import AccountResult


class Policies(Feature[TransportT]):
    @operation
    def create_rule(
        self,
        ledger: str,
        rule: str,
        criteria: Criteria,
        *,
        idempotency_key: str,
        description: str | None = None,
        actor: str | None = None,
    ) -> Call[RuleVersionResult]:
        """Drafts the next version of a rule. A new name starts at version 1."""
        request = wire.build(
            pb.CreateRuleRequest,
            ledger=ledger,
            rule=rule,
            criteria=wire.message(pb.RuleCriteria, criteria),
            idempotency_key=idempotency_key,
            description=wire.optional(description),
            actor=wire.optional(actor),
        )
        return Call(request, RuleVersionResult)

    @operation
    def update_rule(
        self,
        ledger: str,
        rule: str,
        version: int,
        criteria: Criteria,
        *,
        idempotency_key: str,
        description: str | None = None,
        actor: str | None = None,
    ) -> Call[RuleVersionResult]:
        """Replaces the criteria and description of a draft."""
        request = wire.build(
            pb.UpdateRuleRequest,
            ledger=ledger,
            rule=rule,
            version=version,
            criteria=wire.message(pb.RuleCriteria, criteria),
            idempotency_key=idempotency_key,
            description=wire.optional(description),
            actor=wire.optional(actor),
        )
        return Call(request, RuleVersionResult)

    @operation
    def activate_rule(
        self,
        ledger: str,
        rule: str,
        version: int,
        *,
        idempotency_key: str,
        criteria_hash: str | None = None,
        reason: str | None = None,
        actor: str | None = None,
    ) -> Call[RuleVersionResult]:
        """Locks a draft and puts it in force. The version that was active becomes deprecated."""
        request = wire.build(
            pb.ActivateRuleRequest,
            ledger=ledger,
            rule=rule,
            version=version,
            idempotency_key=idempotency_key,
            criteria_hash=wire.optional(criteria_hash),
            reason=wire.optional(reason),
            actor=wire.optional(actor),
        )
        return Call(request, RuleVersionResult)

    @operation
    def deprecate_rule(
        self,
        ledger: str,
        rule: str,
        version: int,
        *,
        idempotency_key: str,
        reason: str | None = None,
        actor: str | None = None,
    ) -> Call[RuleVersionResult]:
        """Takes an active version out of force. It cannot be activated again."""
        request = wire.build(
            pb.DeprecateRuleRequest,
            ledger=ledger,
            rule=rule,
            version=version,
            idempotency_key=idempotency_key,
            reason=wire.optional(reason),
            actor=wire.optional(actor),
        )
        return Call(request, RuleVersionResult)

    @operation
    def archive_rule(
        self,
        ledger: str,
        rule: str,
        version: int,
        *,
        idempotency_key: str,
        reason: str | None = None,
        actor: str | None = None,
    ) -> Call[RuleVersionResult]:
        """Archives a deprecated version. Its decisions can still be explained."""
        request = wire.build(
            pb.ArchiveRuleRequest,
            ledger=ledger,
            rule=rule,
            version=version,
            idempotency_key=idempotency_key,
            reason=wire.optional(reason),
            actor=wire.optional(actor),
        )
        return Call(request, RuleVersionResult)

    @operation
    def get_rule(self, ledger: str, rule: str, version: int | None = None) -> Call[RuleHistory]:
        """Returns a version of a rule, by default the newest, with its history."""
        request = wire.build(
            pb.GetRuleRequest, ledger=ledger, rule=rule, version=wire.optional(version)
        )
        return Call(request, RuleHistory)

    @iteration
    def list_rules(
        self,
        ledger: str,
        *,
        rule: str | None = None,
        state: RuleState | str | None = None,
        page_size: int | None = None,
    ) -> Pages[RuleVersion]:
        """Yields the versions of rules, by name and then by version number."""
        request = wire.build(
            pb.ListRulesRequest,
            ledger=ledger,
            rule=wire.optional(rule),
            state=wire.enum(pb.RuleState, state),
            page_size=wire.optional(page_size),
        )
        return Pages(request, RuleVersion, "rules")

    @operation
    def try_rule(
        self,
        ledger: str,
        rule: str,
        version: int | None = None,
        *,
        start_time: datetime | None = None,
        end_time: datetime | None = None,
        max_denials: int | None = None,
    ) -> Call[Trial]:
        """Returns the past transactions that a version, by default the newest, would deny."""
        request = wire.build(
            pb.TryRuleRequest,
            ledger=ledger,
            rule=rule,
            version=wire.optional(version),
            start_time=wire.time(start_time),
            end_time=wire.time(end_time),
            max_denials=wire.optional(max_denials),
        )
        return Call(request, Trial, long=True)

    @operation
    def get_snapshot(
        self, ledger: str, snapshot_id: str | None = None, *, as_of: datetime | None = None
    ) -> Call[PolicySnapshot]:
        """Returns a set of rules that were active together: by its id, at `as_of`, or now."""
        request = wire.build(
            pb.GetPolicySnapshotRequest,
            ledger=ledger,
            snapshot_id=wire.optional(snapshot_id),
            as_of=wire.time(as_of),
        )
        return Call(request, PolicySnapshot, "snapshot")

    @iteration
    def list_snapshots(self, ledger: str, *, page_size: int | None = None) -> Pages[PolicySnapshot]:
        """Yields each set of rules that were active together, oldest first."""
        request = wire.build(
            pb.ListPolicySnapshotsRequest, ledger=ledger, page_size=wire.optional(page_size)
        )
        return Pages(request, PolicySnapshot, "snapshots")

    @operation
    def explain(self, ledger: str, id: str) -> Call[Explanation]:
        """Returns a recorded decision, and whether its rules give the same result again.

        `id` is that of the decision, or of the transaction, payment or refund that it allowed.
        """
        request = wire.build(pb.ExplainRequest, ledger=ledger, id=id)
        return Call(request, Explanation)

    @iteration
    def list_decisions(
        self,
        ledger: str,
        *,
        denied: bool = False,
        denied_key: str | None = None,
        start_time: datetime | None = None,
        end_time: datetime | None = None,
        page_size: int | None = None,
    ) -> Pages[Decision]:
        """Yields the decisions that rules made, oldest first. With `denied`, only the denials."""
        request = wire.build(
            pb.ListDecisionsRequest,
            ledger=ledger,
            denied=denied,
            denied_key=wire.optional(denied_key),
            start_time=wire.time(start_time),
            end_time=wire.time(end_time),
            page_size=wire.optional(page_size),
        )
        return Pages(request, Decision, "decisions")

    @operation
    def lift_exclusion(
        self,
        ledger: str,
        account: str,
        *,
        reason: str,
        idempotency_key: str,
        actor: str | None = None,
    ) -> Call[AccountResult]:
        """Lets an excluded account pay and be paid again."""
        request = wire.build(
            pb.LiftExclusionRequest,
            ledger=ledger,
            account=account,
            reason=reason,
            idempotency_key=idempotency_key,
            actor=wire.optional(actor),
        )
        return Call(request, AccountResult)
