"""The operations of ExchangeService."""

from collections.abc import Mapping
from datetime import datetime

from counterfoil import wire
from counterfoil.calls import Call, Pages
from counterfoil.exchange_values import (
    AppliedRate,
    CurrencyExchange,
    ExchangeResult,
    Rate,
    RateResult,
    Rounding,
)
from counterfoil.operations import Feature, TransportT, iteration, operation
from counterfoil.v1 import exchange_pb2 as pb
from counterfoil.values import Amount


class Exchange(Feature[TransportT]):
    @operation
    def record_rate(
        self,
        ledger: str,
        base: str,
        quote: str,
        rate: Amount,
        *,
        source: str,
        idempotency_key: str,
        effective_time: datetime | None = None,
        actor: str | None = None,
    ) -> Call[RateResult]:
        """Records that one unit of `base` is worth `rate` units of `quote`."""
        request = wire.build(
            pb.RecordRateRequest,
            ledger=ledger,
            base=base,
            quote=quote,
            rate=wire.amount(rate),
            source=source,
            idempotency_key=idempotency_key,
            effective_time=wire.time(effective_time),
            actor=wire.optional(actor),
        )
        return Call(request, RateResult)

    @operation
    def get_rate(
        self,
        ledger: str,
        base: str,
        quote: str,
        *,
        as_of: datetime | None = None,
        at_position: int | None = None,
    ) -> Call[AppliedRate]:
        """Returns the rate in effect. It is `inverted` if it was recorded from quote to base."""
        request = wire.build(
            pb.GetRateRequest,
            ledger=ledger,
            base=base,
            quote=quote,
            as_of=wire.time(as_of),
            at_position=wire.optional(at_position),
        )
        return Call(request, AppliedRate, "applied")

    @iteration
    def list_rates(
        self,
        ledger: str,
        *,
        base: str | None = None,
        quote: str | None = None,
        page_size: int | None = None,
    ) -> Pages[Rate]:
        """Yields rates in the order they were recorded."""
        request = wire.build(
            pb.ListRatesRequest,
            ledger=ledger,
            base=wire.optional(base),
            quote=wire.optional(quote),
            page_size=wire.optional(page_size),
        )
        return Pages(request, Rate, "rates")

    @operation
    def post(
        self,
        ledger: str,
        *,
        debit_account: str,
        credit_account: str,
        idempotency_key: str,
        debit_amount: Amount | None = None,
        credit_amount: Amount | None = None,
        rounding: Rounding | str | None = None,
        rate: Amount | None = None,
        rate_source: str | None = None,
        effective_time: datetime | None = None,
        description: str | None = None,
        reference_type: str | None = None,
        reference_id: str | None = None,
        metadata: Mapping[str, str] | None = None,
        actor: str | None = None,
    ) -> Call[ExchangeResult]:
        """Posts between two currencies. Give one of the amounts, and the rate sets the other."""
        request = wire.build(
            pb.PostExchangeRequest,
            ledger=ledger,
            debit_account=debit_account,
            credit_account=credit_account,
            idempotency_key=idempotency_key,
            debit_amount=wire.amount(debit_amount),
            credit_amount=wire.amount(credit_amount),
            rounding=wire.enum(pb.Rounding, rounding),
            rate=wire.amount(rate),
            rate_source=wire.optional(rate_source),
            effective_time=wire.time(effective_time),
            description=wire.optional(description),
            reference_type=wire.optional(reference_type),
            reference_id=wire.optional(reference_id),
            metadata=metadata,
            actor=wire.optional(actor),
        )
        return Call(request, ExchangeResult)

    @operation
    def get(self, ledger: str, transaction_id: str) -> Call[CurrencyExchange]:
        """Returns the exchange that posted a transaction."""
        request = wire.build(pb.GetExchangeRequest, ledger=ledger, transaction_id=transaction_id)
        return Call(request, CurrencyExchange, "exchange")
