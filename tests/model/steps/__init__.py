"""The steps of a history. Each takes the `History`, and notes the cases that it reaches."""
