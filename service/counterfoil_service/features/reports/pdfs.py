"""Renders a report's replies as a PDF, so that the PDF shows the same lines as the API."""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from datetime import datetime
from typing import Any, TypeVar

from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message

from counterfoil.v1 import report_pb2 as pb
from counterfoil_service import pdf
from counterfoil_service.domain.chain.errors import Refusal

MAX_PDF_LINES = 5_000
CHUNK_BYTES = 2**20

Reply = TypeVar("Reply", pb.GetReportResponse, pb.GetAccountStatementResponse)


class ReportTooLong(Refusal):
    """A PDF holds at most 5,000 lines. Lower the depth, shorten the period, or take CSV."""

    code = "FAILED_PRECONDITION"


async def as_pdf(
    replies: AsyncGenerator[Reply, None], template: str, subject: str, time: datetime
) -> AsyncGenerator[Reply, None]:
    """Reads all the replies of a report, and yields new ones that carry its PDF in chunks."""
    lines: list[dict[str, Any]] = []
    async with aclosing(replies):
        async for reply in replies:
            if len(lines) + len(reply.lines) > MAX_PDF_LINES:
                raise ReportTooLong(
                    f"a PDF holds at most {MAX_PDF_LINES:,} lines; lower the depth, shorten the "
                    "period, or take the report as CSV"
                )
            lines += map(_as_dict, reply.lines)
    data = {"subject": subject, "heading": _as_dict(reply.heading), "lines": lines}
    content = await pdf.render(pdf.Document(template, data, time))
    for start in range(0, len(content), CHUNK_BYTES):
        yield type(reply)(heading=reply.heading, pdf=content[start : start + CHUNK_BYTES])


def _as_dict(message: Message) -> dict[str, Any]:
    return MessageToDict(
        message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )
