"""What a server does by itself to find damage and to make it known."""
