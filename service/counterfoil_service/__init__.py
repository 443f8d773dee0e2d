"""The Counterfoil server.

PYTEST_DONT_REWRITE: this package ships with a pytest plugin. Without that word, pytest would warn
in any run that starts with the package already imported.
"""

import sys
from pathlib import Path

# The server needs the stubs and proofs of its own version. So the copy in its wheel comes before
# any counterfoil-client that is installed beside it. A checkout has no such copy.
_BUNDLED_CLIENT = Path(__file__).with_name("bundled")
if _BUNDLED_CLIENT.is_dir():
    sys.path.insert(0, str(_BUNDLED_CLIENT))
