"""A soak of legal work: no mix of it may open an incident, and real damage must still open one."""
