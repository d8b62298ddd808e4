"""The words in periods' names."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cache

from babel.dates import get_month_names

from svmc.periods.scales import HALF, MONTH, QUARTER, WEEKS, TimeUnit

WORD = r"[^\W\d_]+"
LANGUAGES = (
    *("en", "de", "de_AT", "fr", "es", "it", "pt", "nl", "sv", "da", "nb", "fi", "is", "pl", "cs"),
    *("sk", "sl", "hr", "hu", "ro", "bg", "ru", "uk", "el", "tr", "et", "lv", "lt", "ca", "id"),
)
ROMAN = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII")
ORDINALS = ("1st", "2nd", "3rd", "4th")
SPELT_ORDINALS = ("First", "Second", "Third", "Fourth")
SEASONS = ("Winter", "Spring", "Summer", "Autumn")
SEASON_NUMBERS = {"winter": 1, "spring": 2, "summer": 3, "autumn": 4, "fall": 4}
YEAR_WORDS = {"fy", "cy", "sy", "ay"}  # after these, two digits are a year

# Words that say what a number counts. Some letters serve two scales: S is a semester or a semana.
_SCALE_WORDS = {
    (HALF,): r"[hs]|hj|sem|semest\w*|half|halb\w*|halv\w*",
    (QUARTER,): r"[qkt]|q[ut]r?|k[vw]t?|trim\w*|quart\w*|k[vw]art\w*|.*季度?|四半期",
    (MONTH,): r"mm?|mo|mth|month|monat|mois|mes|mese|maand|manad|maned|月",
    WEEKS: r"[wsuv]|wk|[cekw]w|se|sem|\w*week|\w*woche|semaine|semana|settimana|vecka|u[gk]e|周|週",
}
# Words that give the order of a study's stages, though not their spacing.
_STAGES = (
    "before|pre|baseline|start|initial|early",
    "during|mid|midline",
    "after|post|end|endline|final|follow.?up|late",
)


def plain(word: str) -> str:
    """Return the word without case or accents."""
    letters = unicodedata.normalize("NFKD", word.casefold())
    return "".join(each for each in letters if not unicodedata.combining(each))


def words_in(text: str) -> list[str]:
    return [plain(word) for word in re.findall(WORD, text)]


def scales_named(word: str) -> tuple[TimeUnit, ...]:
    """The scales for which a plain word can stand."""
    named = (scales for scales, words in _SCALE_WORDS.items() if re.fullmatch(words, word))
    return sum(named, ())


def stage(text: str) -> int | None:
    """The rank of a name such as "before" or "endline 2019"."""
    name = " ".join(words_in(text))
    return next((rank for rank, words in enumerate(_STAGES) if re.fullmatch(words, name)), None)


def months_in(texts: Sequence[str], languages: Sequence[str] = LANGUAGES) -> dict[str, int]:
    """The number of each plain word that is a month, in the language that explains the most texts.

    Short words are months in many languages ("set", "pro", "out"), so any but English must explain
    over half of the texts that have words.
    """
    worded = [set(words) for text in texts if (words := words_in(text))]
    vocabulary = {word for words in worded for word in words if len(word) >= 3}
    best: dict[str, int] = {}
    most = 0
    for language in languages if vocabulary else ():
        known = _months(language)
        months = {word: known[word] for word in vocabulary if word in known}
        explained = sum(not words.isdisjoint(months) for words in worded)
        if explained > most and (language == "en" or 2 * explained > len(worded)):
            best, most = months, explained
        if most == len(worded):
            break
    return best


@cache
def _months(language: str) -> dict[str, int]:
    """Every name of a month, and every start of one that fits no other month."""
    names = {"mrz": 3} if language == "de" else {}  # as spreadsheets write it
    for width in ("wide", "abbreviated"):
        for context in ("format", "stand-alone"):
            months = get_month_names(width, context, language)
            names |= {words_in(name)[-1]: number for number, name in months.items()}
    starts: dict[str, set[int]] = {}
    for name, number in names.items():
        for length in range(3, len(name)):
            starts.setdefault(name[:length], set()).add(number)
    return {start: min(fits) for start, fits in starts.items() if len(fits) == 1} | names
