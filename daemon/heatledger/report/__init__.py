"""The quality-assurance report."""
