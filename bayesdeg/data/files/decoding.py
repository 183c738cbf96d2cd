"""From the bytes of a text file to UTF-8."""

import codecs
import re

from bayesdeg.data.phrases import excerpt, setting
from bayesdeg.data.reading.table import Account
from bayesdeg.errors import DataError

# The mark of UTF-32 begins with that of UTF-16, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
_SAMPLE = 1_000_000


def as_utf8(content: bytes, source: object, encoding: str | None, account: Account) -> bytes:
    """The same text in UTF-8, with no byte-order mark and with plain line ends."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(content[:4000])
    if not known and len(re.findall(rb"[\0-\x08\x0e-\x19]", content[:4000])) > max(3, len(content[:4000]) / 25):
        raise DataError(f"{source} is not a text table, a workbook or a Parquet file. Save it as CSV.")
    chosen = known or "utf-8"
    try:
        if chosen != "utf-8" or not content.isascii():
            content = content.decode(chosen).encode()
    except LookupError:
        raise DataError(f'There is no encoding "{chosen}". Give {setting("encoding")} a name such as cp1252.') from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        if known or _is_mostly_utf8(content):
            line = content.count(b"\n", 0, start) + 1
            raise DataError(
                f"Line {line} of {source} is not valid {chosen}. Retype that line, save the file as UTF-8, "
                f"or name its encoding with {setting('encoding')}."
            ) from None
        chosen = _code_page(content)
        # Replacement characters could make two units' names the same; escapes cannot.
        text = content.decode(chosen, "backslashreplace")
        word = re.search(r"\w{0,20}[^\0-\x7f]+\w*", text)
        account.notes.append(
            f'The file is not UTF-8, so it was read as {chosen}, giving "{excerpt(word[0] if word else "")}". '
            f"If that is garbled, name the encoding with {setting('encoding')}."
        )
        content = text.encode()
    account.facts["Encoding"] = chosen + (" with a byte-order mark" if marked else "")
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n").removeprefix(codecs.BOM_UTF8)


def _unmarked_utf16(head: bytes) -> str | None:
    for name, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 10:
            return name
    return None


def _is_mostly_utf8(content: bytes) -> bool:
    text = content[:_SAMPLE].decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(re.findall(r"[^\0-\x7f]", text)) - broken >= max(broken, 1)


def _code_page(content: bytes) -> str:
    """Lone accents say too little for detection, and are far likelier Western than anything else."""
    lines = [line for line in content[:_SAMPLE].splitlines() if not line.isascii()]
    sample = b"\n".join(dict.fromkeys(lines))
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
