"""How results show in a notebook."""

from html import escape

import pandas as pd


def as_html(caption: str, table: pd.DataFrame) -> str:
    """A caption above a table, with the user's text kept as text."""
    shown = table.to_html(index=False, max_rows=30, float_format="{:.4g}".format, na_rep="", border=0)
    heading = f'<p style="white-space: pre-wrap">{escape(caption)}</p>'
    return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{shown}</div>'
