"""Sends generated requests to every RPC, on a ledger that holds every kind of record."""

from collections import Counter
from contextlib import suppress

import grpc
import pytest
from google.protobuf.message_factory import GetMessageClass

from counterfoil.proof.checking import check_file
from counterfoil.v1.report_pb2 import ReportKind
from tests.fuzz.mutations import changed_bytes
from tests.fuzz.requests import Requests
from tests.fuzz.rounds import SECONDS, bounded, rounds
from tests.support import samples
from tests.support.api import METHODS, Api, Refused
from tests.support.exporting import keys_of, save

pytestmark = bounded

PASSES = 20 if SECONDS else 5
PATIENCE_SECONDS = 30
FAULTS = {"INTERNAL", "UNKNOWN", "DATA_LOSS", "DEADLINE_EXCEEDED", "UNAVAILABLE"}


class Fuzzer(Api):
    """An `Api` that learns from the calls made through it, and then generates its own."""

    def __init__(self, address, ledger, random):
        super().__init__(address, ledger)
        self.random, self.requests = random, Requests(random, ledger)
        self.accepted, self.faults, self.meddling = Counter(), {}, False

    def call(self, method, **fields):
        """Makes a call. When `meddling`, it first sends slightly changed copies of the request.

        Those copies run in the state that the real call needs, so they reach deep into its handler.
        """
        request = GetMessageClass(method.input_type)(**fields)
        stand_ins = []
        for _ in range(3 * self.meddling):
            stand_ins += self._try(method, self.requests.vary(request))
        try:
            reply = super().call(method, **fields)
        except Refused as refusal:
            self._note(method, refusal, str(request))
            if not stand_ins:
                raise
            return stand_ins[0]  # A changed copy has already taken this step.
        self.requests.learn(request, [] if method.server_streaming else [reply])
        return reply

    def read_reports(self):
        """Reads each report. The samples leave them out, because reports write nothing."""
        for kind in ReportKind.values()[1:]:
            list(self.GetReport(kind=kind, period="2024"))
        list(self.GetAccountStatement(account="cash", period="2024"))

    def replay_samples(self):
        """Runs the samples with `meddling`, on a new ledger because each expects a fresh one."""
        self.ledger = self.requests.ledger = f"{self.ledger}-meddled"
        self.set_up()
        self.meddling = True
        for module in samples.SAMPLES:
            if module is not samples.access:  # That sample runs commands, and makes no request.
                # A changed copy can alter the state, so the sample may meet another refusal, or
                # none.
                with suppress(Refused, AssertionError, pytest.fail.Exception):
                    module.write(self)
                with suppress(Refused):
                    super().call(METHODS["UnfreezeLedger"], reason="go on")
        self.meddling = False

    def try_once(self, method):
        self._try(method, self.requests.make(method.input_type))
        if method.name == "FreezeLedger":  # Otherwise most later writes would be refused at once.
            with suppress(Refused):
                self.UnfreezeLedger(reason="go on")

    def _try(self, method, request):
        data = request.SerializeToString()
        if garbled := self.random.random() < 0.05:
            data = changed_bytes(self.random, data)
        try:
            replies = self._send(method, data)
        except grpc.RpcError as error:
            self._note(method, Refused(error), data if garbled else str(request))
            return []
        self.accepted[method.name] += 1
        if not garbled:
            self.requests.learn(request, replies)
        return replies

    def _note(self, method, refusal, shown):
        if refusal.code in FAULTS or not refusal.reason:
            self.faults.setdefault((method.name, str(refusal)), shown[:600])

    def _send(self, method, data):
        """Sends a request and returns the replies. A subscription is read only up to the head."""
        path = f"/{method.containing_service.full_name}/{method.name}"
        read = GetMessageClass(method.output_type).FromString
        replies = []
        call = self.channel.unary_stream(path, None, read)(data, timeout=PATIENCE_SECONDS)
        for reply in call:
            replies.append(reply)
            if method.name == "Subscribe" and reply.position == reply.head_position:
                call.cancel()
                break
        return replies


def test_no_request_makes_the_server_fail_or_damages_the_books(start_server, tmp_path):
    server, accepted, faults = start_server(), Counter(), {}
    for number, random in enumerate(rounds(1)):
        fuzzer = Fuzzer(server.address, f"books-{number}", random)
        samples.write_all(fuzzer, server)
        fuzzer.read_reports()
        for method in list(METHODS.values()) * PASSES:
            fuzzer.try_once(method)
        assert fuzzer.findings() == []
        assert check_file(save(fuzzer, tmp_path / "export.gz"), keys_of(fuzzer))
        fuzzer.replay_samples()
        accepted += fuzzer.accepted
        faults |= fuzzer.faults
        assert fuzzer.findings() == []
    assert not faults, "\n".join(f"{fault}\n{request}" for fault, request in faults.items())
    assert "Traceback" not in server.output()
    assert len(accepted) > 0.4 * len(METHODS), f"never accepted: {METHODS.keys() - accepted.keys()}"
