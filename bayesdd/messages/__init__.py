"""What bayesdd tells its user: tables, progress, limits and a lack of memory."""
