"""The API for ledgers, accounts, postings, periods, the audit log and Verify."""
