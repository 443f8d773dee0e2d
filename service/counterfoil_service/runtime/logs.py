"""Logs go to standard error: JSON lines, or readable text on a terminal."""

import logging
import sys
from typing import Literal

import msgspec
import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

LogFormat = Literal["auto", "json", "text"]
LogLevel = Literal["debug", "info", "warning", "error"]

_encode = msgspec.json.Encoder(enc_hook=repr).encode


def configure_logs(format: LogFormat, level: LogLevel) -> None:
    readable = format == "text" or (format == "auto" and sys.stderr.isatty())
    # Tracebacks leave out local variables, so that no secret can reach a log.
    processors: list[Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.format_exc_info,
        _text_renderer() if readable else _as_json,
    ]
    structlog.configure(
        processors=processors,
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
        cache_logger_on_first_use=True,
    )
    libraries = logging.StreamHandler(sys.stderr)
    libraries.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, *processors]
        )
    )
    logging.basicConfig(handlers=[libraries], level=logging.WARNING, force=True)


def _as_json(logger: WrappedLogger, level: str, event: EventDict) -> str:
    return _encode(event).decode()


def _text_renderer() -> Processor:
    """Shows values as Python literals, so that a caller's text cannot control the terminal."""
    return structlog.dev.ConsoleRenderer(
        colors=sys.stderr.isatty(),
        repr_native_str=True,
        exception_formatter=structlog.dev.plain_traceback,
    )
