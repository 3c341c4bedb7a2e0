"""Laws of the forecast errors, who balances them, and how the flows respond."""
