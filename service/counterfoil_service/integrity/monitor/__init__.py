"""The monitor, which looks for damage in the background, opens incidents and sends alerts."""
