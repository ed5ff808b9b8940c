"""What every package shares: findings, fixed facts, the tables' schemas and small helpers."""
