"""From the bytes of a text file to UTF-8."""

import codecs
import re

from bayesdeg.data.phrases import excerpt, setting
from bayesdeg.data.reading.table import Account
from bayesdeg.errors import DataError

_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
# A table has few words to judge by, so each further candidate causes mistakes in the others. With the Thai code page
# among them, for example, a third of Western tables are misread: "µm" and "°C" are taken for Thai.
_CODE_PAGES = ("cp1251", "cp1252", "cp1253", "cp1254", "cp1256", "cp932", "euc-kr", "gb18030")


def as_utf8(content: bytes, source: object, encoding: str | None, account: Account) -> bytes:
    """The same text in UTF-8, with no byte-order mark and with plain line ends."""
    chosen = encoding or _detected(content, source)
    try:
        text = content.decode(chosen)
    except LookupError:
        raise DataError(f'There is no encoding "{chosen}". Give {setting("encoding")} a name such as cp1252.') from None
    except UnicodeError as error:
        line = getattr(error, "object", content).count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"Line {line} of {source} is not valid {chosen.removesuffix('-sig')}. Retype that line, save the file as "
            f"UTF-8, or name its encoding with {setting('encoding')}."
        ) from None
    if not encoding and chosen not in _UNICODE and (letters := re.search(r"[^\0-\x7f]+\w*", text)):
        word = re.split(r"\W", text[max(letters.start() - 20, 0) : letters.start()])[-1] + letters[0]
        account.notes.append(
            f'The file is not UTF-8, so it was read as {chosen}, giving "{excerpt(word)}". '
            f"If that is garbled, name the encoding with {setting('encoding')}."
        )
    account.facts["Encoding"] = chosen.replace("-sig", " with a byte-order mark")
    return text.encode().replace(b"\r\n", b"\n").replace(b"\r", b"\n").removeprefix(codecs.BOM_UTF8)


def _detected(content: bytes, source: object) -> str:
    import chardet

    # By default only the start is examined, and a file's first accent may be on its last line.
    found = chardet.detect(
        content, max_bytes=len(content) + 1, include_encodings=_UNICODE + _CODE_PAGES, compat_names=False
    )
    if found["encoding"] is None:
        raise DataError(
            f"{source} is not a text table, a workbook or a Parquet file. Save it as CSV, or if it is text, name its "
            f"encoding with {setting('encoding')}."
        )
    return found["encoding"]
