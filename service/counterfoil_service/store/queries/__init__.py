"""Reading the tables of the kernel. A feature keeps the queries of its own tables."""
