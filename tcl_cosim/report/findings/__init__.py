"""The plain sentences that open a report, worked out from its data."""
