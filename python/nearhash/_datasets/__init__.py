"""`dedup` and `link`, and what they share with the commands that fill and ask an index.

    inputs → survey → records → items → decide → verdicts → outputs, report, summary

Messages name arguments as Python spells them, like `text_field=`. The command respells them.
"""
