"""Bytes to text. Unicode proves itself; a legacy code page is chosen by the letters that it gives."""

import codecs
import re
from collections import Counter

from metanet._errors import InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PAGES = {"cp1252": "Windows-1252", "cp850": "DOS code page 850", "mac_roman": "Mac Roman"}
_COMMON, _RARE = "áéíóúñüãõçâêôàè", "ëîïûùœäößìòåøæ"
_SYMBOLS = "°ºª–—“”‘’«»€£²³¹µ·±×¿¡…•©®´\u00a0"
_IN_CONTEXT = re.compile(r"(?<=(.))([^\x00-\x7f])(?=(.))", re.DOTALL)
_LATIN_UTF8 = re.compile(rb"(\xc3[\x80-\xbf]|\xe2\x80[\x80-\xbf])")
_GARBLED = re.compile("[ÃÂ][^\x00-\x7f]")
_AS_BYTES = {ord(bytes([byte]).decode("cp1252", "ignore") or chr(byte)): byte for byte in range(128, 160)}


def decode(data: bytes, source: str, notes: list[str], encoding: str | None = None, hint: str = "") -> str:
    """The text of ``data``. ``encoding`` yields only to Unicode; ``hint``, a file's claim, to good sense."""
    if encoding is not None and not _is_surely_unicode(data):
        try:
            return data.decode(encoding).lstrip("\ufeff")
        except (LookupError, UnicodeError) as error:
            raise InputError(
                f"{source} cannot be read with encoding={encoding!r} ({error}). "
                "Leave encoding out, or give another, such as 'utf-8' or 'cp1252'."
            ) from None
    if wide := _wide_encoding(data):
        try:
            return data.decode(wide)
        except UnicodeError:
            raise InputError(f"{source} is damaged, or is not text. Save it again as UTF-8.") from None
    data = data.replace(codecs.BOM_UTF8, b"")
    try:
        return _repaired(data.decode("utf-8"), source, notes)
    except UnicodeError:
        return _legacy(data, source, notes, hint)


def _is_surely_unicode(data: bytes) -> bool:
    marked = data.startswith((codecs.BOM_UTF8, *_MARKS))
    return marked or (bool(_LATIN_UTF8.search(data)) and _strict(data, "utf-8") is not None)


def _wide_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    even, odd = data[:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 10:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 10 else None


def _repaired(text: str, source: str, notes: list[str]) -> str:
    """Undo UTF-8 that was once opened as Windows-1252 and saved again (``MedellÃ­n``)."""
    if "\ufffd" in text:
        notes.append(f"{source} was saved with some letters already lost, which show as \ufffd.")
    if text.isascii() or not _GARBLED.search(text):
        return text
    try:
        text = text.translate(_AS_BYTES).encode("latin-1").decode("utf-8")
    except UnicodeError:
        return text
    notes.append(f"{source} had accents garbled by being saved twice as UTF-8; they were repaired.")
    return text.lstrip("\ufeff")


def _strict(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except (LookupError, UnicodeError):
        return None


def _legacy(data: bytes, source: str, notes: list[str], hint: str) -> str:
    # Files pasted together or edited by hand mix UTF-8 with a code page.
    pieces: list[bytes] = []
    for line in data.splitlines(keepends=True):
        pieces += [line] if _strict(line, "utf-8") else _LATIN_UTF8.split(line)
    unicode = [_strict(piece, "utf-8") for piece in pieces]
    page = _code_page(
        b"".join(p for p, text in zip(pieces, unicode, strict=True) if text is None), source, hint
    )
    notes.append(f"{source} is not UTF-8, and was read as {_PAGES.get(page, page)}.")
    if page not in _PAGES:
        return data.decode(page, "replace")
    return "".join(text or piece.decode(page) for piece, text in zip(pieces, unicode, strict=True))


def _code_page(data: bytes, source: str, hint: str) -> str:
    texts = {page: text for page in _PAGES if (text := _strict(data, page))}
    scores = {page: _plausibility(text[:200_000]) for page, text in texts.items()}
    best = max(scores, key=scores.__getitem__)
    claimed = _strict(data, hint) if hint else None
    if claimed and claimed != texts[best]:
        # A claim of another alphabet cannot be scored, and stands unless it puts its letters in Latin words.
        western = codecs.lookup(hint).name in ("cp1252", "iso8859-1", "cp850", "cp437", "mac-roman")
        foreign = not western and not (scores[best] >= 0.5 and _mixes_alphabets(claimed[:200_000]))
        if foreign or _plausibility(claimed[:200_000]) >= scores[best]:
            return hint
    example = re.findall(r"\w*[^\x00-\x7f]\w*", texts[best][:200_000])[:3]
    if scores[best] < 0.2:
        raise InputError(
            f"{source} is not UTF-8, and no Western code page makes sense of it ({example}). "
            "Give its encoding, such as encoding='cp1251', or save it as UTF-8."
        )
    if scores[best] < 0.5 or best != "cp1252":
        warn(f"{source} was read as {_PAGES[best]}. If {example} are misspelt, give its encoding.")
    return best


def _mixes_alphabets(text: str) -> bool:
    found = re.findall(r"[^\W\d]*[^\W\x00-\u036f][^\W\d]*", text)
    return 2 * sum(bool(re.search("[A-Za-z]", word)) for word in found) > len(found)


def _plausibility(text: str) -> float:
    """From -1 to 1: how much the non-ASCII characters look like Spanish, Portuguese or French."""
    found = Counter(_IN_CONTEXT.findall(f" {text} "))
    return sum(_score(*context) * count for context, count in found.items()) / max(found.total(), 1)


def _score(before: str, letter: str, after: str) -> float:
    if letter == "’" and (after == "s" or (before in "dDlLO" and (after.isupper() or after in "aeiouh"))):
        return 1
    if letter in _SYMBOLS:
        inside_word = before.isalpha() and after.isalpha()
        return -1 if inside_word and letter not in "–’´\u00a0" else 0.3 if before.isalpha() else 1
    wrong_case = before.islower() if letter.isupper() else after.isupper()
    crowded = not (before.isascii() or after.isascii())
    if wrong_case or crowded or letter.lower() not in _COMMON + _RARE:
        return -1
    if not (before.isalpha() or after.isalpha()):
        return 0.3
    return 1 if letter.lower() in _COMMON else 0.6
