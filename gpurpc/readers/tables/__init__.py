"""Delimited text as rows and columns, whatever the table is about."""
