"""The throw-away stacks."""
