"""`start_server(env=HURRIED)` gives a server whose monitor pauses less between its rounds."""

from pathlib import Path

HURRIED = {"PYTHONPATH": str(Path(__file__).parent)}

RESTLESS = "--sweep-rest-seconds", "0", "--sweep-percent", "100"
"""Flags with which the monitor sweeps without a pause."""
