"""A soak test: no mix of legitimate work may open an incident, and real damage must open one."""
