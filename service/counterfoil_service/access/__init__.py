"""Access control: the credentials of callers, and the log of calls that were denied."""
