"""From the bytes of a text file to UTF-8."""

import codecs
import json
import re

import chardetng_py

from bayesdeg.data.phrases import excerpt, setting
from bayesdeg.data.reading.table import Account
from bayesdeg.errors import DataError

_MARKED = ("utf-8-sig", "utf-16", "utf-32")
# Lone signs are no evidence of a language: every detector takes a column of "µm" for Chinese or Thai.
_WORD, _SAMPLE = re.compile(rb"[\x80-\xff]{3}"), 200_000
# The region's code page holds without evidence. The Turkish one is the Western one but for eight rare letters, so it
# serves both.
_REGION = b"tr"


def as_utf8(content: bytes, source: object, encoding: str | None, account: Account) -> bytes:
    """The same text in UTF-8, with no byte-order mark and with plain line ends."""
    form = json.detect_encoding(content)  # which form of Unicode, if it is Unicode
    chosen = form if form in _MARKED else encoding or form
    not_text = DataError(f"{source} is not a text table, a workbook or a Parquet file. Save it as CSV.")
    is_open = chosen == "utf-8" and not encoding
    if is_open and len(re.findall(rb"[\0-\x08\x0e-\x19]", content[:4000])) > max(3, len(content[:4000]) / 25):
        raise not_text
    try:
        if chosen != "utf-8" or not content.isascii():
            content = content.decode(chosen).encode()
    except LookupError:
        raise DataError(f'There is no encoding "{chosen}". Give {setting("encoding")} a name such as cp1252.') from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        if not (is_open or encoding or form in _MARKED):
            raise not_text from None
        line = content.rfind(b"\n", 0, start) + 1
        # In a file that is partly UTF-8, any code page would make two units of one name.
        if not is_open or re.search(rb"[A-Za-z][\xc3-\xc5][\x80-\xbf][ -~]", content):
            number = content.count(b"\n", 0, start) + 1
            raise DataError(
                f"Line {number} of {source} is not valid {chosen.removesuffix('-sig')}. Retype that line, save the "
                f"file as UTF-8, or name its encoding with {setting('encoding')}."
            ) from None
        lines = content[line : content.find(b"\n", start + _SAMPLE) + 1 or None].splitlines()
        chosen = chardetng_py.detect(b"\n".join(filter(_WORD.search, lines)), tld=_REGION)
        # Replacement characters could make two units' names the same; escapes cannot.
        text = content.decode(chosen, "backslashreplace")
        word = re.search(r"\w{0,20}[^\0-\x7f]+\w*", text)
        account.notes.append(
            f'The file is not UTF-8, so it was read as {chosen}, giving "{excerpt(word[0] if word else "")}". '
            f"If that is garbled, name the encoding with {setting('encoding')}."
        )
        content = text.encode()
    account.facts["Encoding"] = chosen.removesuffix("-sig") + (" with a byte-order mark" if form in _MARKED else "")
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n").removeprefix(codecs.BOM_UTF8)
