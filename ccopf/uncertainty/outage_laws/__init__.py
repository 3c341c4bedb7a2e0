"""The joint distributions of failures behind the outage models."""
