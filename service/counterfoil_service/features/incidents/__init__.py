"""The integrity status, and the calls and code that read, repair and resolve incidents."""
