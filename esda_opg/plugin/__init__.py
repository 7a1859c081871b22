"""Our tests in spreg's own summary."""
