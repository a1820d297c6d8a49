"""Tables: workbooks, CSV and its kin, and lists with a few names or numbers on each line.

`Table` reads all that is text, given a `Layout`. That is found by what the caller is looking for: a
column of texts (`text_layout`), or some columns of short values (`list_layout`).
"""
