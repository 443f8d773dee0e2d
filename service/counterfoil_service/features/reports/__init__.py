"""The trial balance, the balance sheet, the income statement and the journal."""
