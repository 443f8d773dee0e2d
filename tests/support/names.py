"""Names that people really have, and that need more than letters and plain spaces."""

PERSIAN = "نیک\u200cبخت"
SINHALA = "ශ්\u200dරී ලංකා"
JAPANESE = "山田\u3000太郎"

REAL_NAMES = [
    PERSIAN,
    SINHALA,
    JAPANESE,
    "അവന്\u200d",  # Malayalam can end a word with a joiner.
    "PDF\u200c\u0647\u0627",  # Persian adds a suffix to a Latin word in this way.
    "Dupont\xa0et fils",
    "shop \U0001fae9",  # An emoji of Unicode 16.
    "shop \U0001faff",  # A place that is kept for a later emoji.
    "\U0001f469\u200d\U0001f4bb",
    "\U0001f3f4\U000e0067\U000e0062\U000e0073\U000e0063\U000e0074\U000e007f",  # Scotland's flag.
]
