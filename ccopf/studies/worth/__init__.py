"""What a better forecast or a stronger line would save."""
