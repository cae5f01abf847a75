"""Event-related change: the parts of `event_related`."""
