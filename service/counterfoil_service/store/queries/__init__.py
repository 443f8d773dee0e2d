"""Queries on the tables that `domain` defines. Each feature keeps the queries on its own tables."""
