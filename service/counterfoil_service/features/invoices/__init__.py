"""Invoices, their payments and credit notes, and the ageing report."""
