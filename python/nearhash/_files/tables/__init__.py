"""Delimited text: CSV and its kin, and lists with a few names or numbers on each line.

`Table` reads them all, given a `Layout`. That is found by what the caller is looking for: a column
of texts (`text_layout`), or some columns of short values (`list_layout`).
"""
