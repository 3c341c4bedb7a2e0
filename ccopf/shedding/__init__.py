"""The least load that must be shed: after given outages, and over random ones."""
