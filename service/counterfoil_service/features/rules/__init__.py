"""The API of rules and their decisions. The rules themselves are in `domain.rules`."""
