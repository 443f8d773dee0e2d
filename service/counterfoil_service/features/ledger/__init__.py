"""The API of the kernel: ledgers, accounts, postings, periods, the audit log and Verify."""
