"""What a band ratio measures."""
