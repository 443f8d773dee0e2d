"""The trial balance, balance sheet, income statement, account statements and journal."""
