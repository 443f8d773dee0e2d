"""What the product does, with one folder for each feature."""
