"""A study's report: one page with its tables and figures."""
