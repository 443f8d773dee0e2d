"""The operations of ReportService.

A `period` is "2025", "2025-Q1", "2025-03", "2025-03-31", or a range such as "2025-04..2026-03".
"""

from counterfoil import report_values as values
from counterfoil import wire
from counterfoil.calls import Call, Pages, Stream
from counterfoil.operations import Feature, TransportT, iteration, operation
from counterfoil.v1 import report_pb2 as pb


class Reports(Feature[TransportT]):
    @iteration
    def get_report(
        self,
        ledger: str,
        kind: values.ReportKind | str,
        period: str | None = None,
        *,
        at_position: int | None = None,
        currency: str | None = None,
        depth: int | None = None,
        total_currency: str | None = None,
    ) -> Stream[values.ReportPart]:
        """Yields a report in one or more parts, each with the heading and the next lines."""
        request = wire.build(
            pb.GetReportRequest,
            ledger=ledger,
            kind=wire.enum(pb.ReportKind, kind),
            period=wire.optional(period),
            at_position=wire.optional(at_position),
            currency=wire.optional(currency),
            depth=wire.optional(depth),
            total_currency=wire.optional(total_currency),
        )
        return Stream(request, values.ReportPart)

    @iteration
    def get_report_pdf(
        self,
        ledger: str,
        kind: values.ReportKind | str,
        period: str | None = None,
        *,
        at_position: int | None = None,
        currency: str | None = None,
        depth: int | None = None,
        total_currency: str | None = None,
    ) -> Stream[bytes]:
        """Yields the pieces of a report's PDF."""
        request = wire.build(
            pb.GetReportRequest,
            ledger=ledger,
            kind=wire.enum(pb.ReportKind, kind),
            period=wire.optional(period),
            at_position=wire.optional(at_position),
            currency=wire.optional(currency),
            depth=wire.optional(depth),
            total_currency=wire.optional(total_currency),
            pdf=True,
        )
        return Stream(request, bytes, "pdf")

    @iteration
    def get_account_statement(
        self,
        ledger: str,
        account: str,
        period: str | None = None,
        *,
        at_position: int | None = None,
        currency: str | None = None,
    ) -> Stream[values.AccountStatementPart]:
        """Yields the statement of an account and its sub-accounts, in one or more parts."""
        request = wire.build(
            pb.GetAccountStatementRequest,
            ledger=ledger,
            account=account,
            period=wire.optional(period),
            at_position=wire.optional(at_position),
            currency=wire.optional(currency),
        )
        return Stream(request, values.AccountStatementPart)

    @iteration
    def get_account_statement_pdf(
        self,
        ledger: str,
        account: str,
        period: str | None = None,
        *,
        at_position: int | None = None,
        currency: str | None = None,
    ) -> Stream[bytes]:
        """Yields the pieces of an account statement's PDF."""
        request = wire.build(
            pb.GetAccountStatementRequest,
            ledger=ledger,
            account=account,
            period=wire.optional(period),
            at_position=wire.optional(at_position),
            currency=wire.optional(currency),
            pdf=True,
        )
        return Stream(request, bytes, "pdf")

    @iteration
    def export_journal(self, ledger: str, *, at_position: int | None = None) -> Stream[str]:
        """Yields the pieces of a plain-text journal for hledger."""
        request = wire.build(
            pb.ExportJournalRequest, ledger=ledger, at_position=wire.optional(at_position)
        )
        return Stream(request, str, "text")

    @operation
    def set_time_zone(
        self, ledger: str, time_zone: str, *, idempotency_key: str, actor: str | None = None
    ) -> Call[values.TimeZoneResult]:
        """Sets the time zone in which the ledger's days and periods begin and end."""
        request = wire.build(
            pb.SetTimeZoneRequest,
            ledger=ledger,
            time_zone=time_zone,
            idempotency_key=idempotency_key,
            actor=wire.optional(actor),
        )
        return Call(request, values.TimeZoneResult)

    @operation
    def close_period(
        self,
        ledger: str,
        period: str,
        *,
        idempotency_key: str,
        reason: str | None = None,
        actor: str | None = None,
    ) -> Call[values.PeriodResult]:
        """Makes the ledger refuse postings that are dated in a period."""
        request = wire.build(
            pb.ClosePeriodRequest,
            ledger=ledger,
            period=period,
            idempotency_key=idempotency_key,
            reason=wire.optional(reason),
            actor=wire.optional(actor),
        )
        return Call(request, values.PeriodResult)

    @operation
    def reopen_period(
        self,
        ledger: str,
        period: str,
        *,
        idempotency_key: str,
        reason: str,
        actor: str | None = None,
    ) -> Call[values.PeriodResult]:
        """Opens a period again. It may be any part of what was closed."""
        request = wire.build(
            pb.ReopenPeriodRequest,
            ledger=ledger,
            period=period,
            idempotency_key=idempotency_key,
            reason=reason,
            actor=wire.optional(actor),
        )
        return Call(request, values.PeriodResult)

    @operation
    def get_periods(self, ledger: str, *, at_position: int | None = None) -> Call[values.Periods]:
        """Returns the time zone and the closed periods."""
        request = wire.build(
            pb.GetPeriodsRequest, ledger=ledger, at_position=wire.optional(at_position)
        )
        return Call(request, values.Periods)

    @iteration
    def list_period_changes(
        self, ledger: str, *, page_size: int | None = None
    ) -> Pages[values.PeriodChange]:
        """Yields each closing and reopening, oldest first."""
        request = wire.build(
            pb.ListPeriodChangesRequest, ledger=ledger, page_size=wire.optional(page_size)
        )
        return Pages(request, values.PeriodChange, "changes")
