"""The check of the trace collector's URL."""

import pytest

from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.runtime.tracing import open_tracing


@pytest.mark.parametrize("url", ["127.0.0.1:4318", "http://", "http://a:secret@127.0.0.1:x"])
def test_a_bad_trace_url_is_refused_without_being_repeated(url):
    with pytest.raises(OperatorError, match="--trace-url") as caught, open_tracing(url):
        pass
    assert "secret" not in str(caught.value)
