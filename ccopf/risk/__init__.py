"""What a dispatch really risks: overload probabilities, line ranking and cascades."""
