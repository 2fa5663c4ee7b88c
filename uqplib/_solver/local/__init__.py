"""Local searches. They find codes, and prove nothing."""
