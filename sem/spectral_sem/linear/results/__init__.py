"""What a fitted model offers: its tables, means, slopes and plots."""
