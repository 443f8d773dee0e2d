"""Who may call: credentials, and the record of calls that were denied."""
