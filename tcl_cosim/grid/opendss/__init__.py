"""OpenDSS feeders: reading one safely, and solving it with OpenDSS itself."""
