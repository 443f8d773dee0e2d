"""The month-end report, which is a kind of packet."""
