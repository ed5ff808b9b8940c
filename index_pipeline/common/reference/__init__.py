"""Fixed facts: currencies, countries, exchanges and the types of corporate action."""
