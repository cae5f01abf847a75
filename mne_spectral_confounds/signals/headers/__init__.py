"""What a recording's header and sidecars state, and the passband that follows."""
