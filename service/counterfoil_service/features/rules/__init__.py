"""The API for rules and their decisions. `domain.rules` holds the code that applies them."""
