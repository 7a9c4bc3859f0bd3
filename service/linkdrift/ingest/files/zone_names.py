"""A zone as a header names it: by offset, by abbreviation, or by its IANA or Windows name."""

import functools
import re
from datetime import UTC, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from linkdrift.ingest.files.headings import words_of
from linkdrift.ingest.files.numbers import normalize
from linkdrift.ingest.files.stamps import ZONE_HOURS

# Windows calls each `NAME Standard Time`, or in summer `NAME Daylight Time`.
_WINDOWS = {
    "Africa": "Egypt=Cairo,Morocco=Casablanca,South Africa=Johannesburg,E. Africa=Nairobi,W. Central Africa=Lagos,"
    "Namibia=Windhoek,Libya=Tripoli,Sudan=Khartoum,Greenwich=Abidjan",
    "America": "Eastern=New_York,Central=Chicago,Mountain=Denver,Pacific=Los_Angeles,Alaskan=Anchorage,"
    "Atlantic=Halifax,Newfoundland=St_Johns,US Eastern=Indiana/Indianapolis,US Mountain=Phoenix,Canada Central=Regina,"
    "Central America=Guatemala,SA Pacific=Bogota,SA Western=La_Paz,SA Eastern=Cayenne,Pacific SA=Santiago,"
    "E. South America=Sao_Paulo,Central Brazilian=Cuiaba,Argentina=Argentina/Buenos_Aires,Venezuela=Caracas,"
    "Paraguay=Asuncion,Montevideo=Montevideo,Cuba=Havana,Greenland=Nuuk",
    "Asia": "India=Kolkata,China=Shanghai,Tokyo=Tokyo,Japan=Tokyo,Korea=Seoul,Taipei=Taipei,Singapore=Singapore,"
    "Malay Peninsula=Singapore,SE Asia=Bangkok,Myanmar=Yangon,Bangladesh=Dhaka,Nepal=Kathmandu,Sri Lanka=Colombo,"
    "Pakistan=Karachi,West Asia=Tashkent,Central Asia=Bishkek,Afghanistan=Kabul,Iran=Tehran,Arabian=Dubai,Arab=Riyadh,"
    "Arabic=Baghdad,Israel=Jerusalem,Jerusalem=Jerusalem,Jordan=Amman,Middle East=Beirut,Georgian=Tbilisi,"
    "Caucasus=Yerevan,Azerbaijan=Baku,Ekaterinburg=Yekaterinburg,N. Central Asia=Novosibirsk,North Asia=Krasnoyarsk,"
    "North Asia East=Irkutsk,Yakutsk=Yakutsk,Vladivostok=Vladivostok,Ulaanbaatar=Ulaanbaatar",
    "Atlantic": "Azores=Azores,Cape Verde=Cape_Verde",
    "Australia": "AUS Eastern=Sydney,Australian Eastern=Sydney,E. Australia=Brisbane,Cen. Australia=Adelaide,"
    "AUS Central=Darwin,W. Australia=Perth,Tasmania=Hobart",
    "Europe": "GMT=London,British=London,W. Europe=Berlin,Romance=Paris,Central Europe=Budapest,"
    "Central European=Warsaw,E. Europe=Chisinau,Eastern European=Athens,Western European=Lisbon,FLE=Helsinki,"
    "GTB=Bucharest,Turkey=Istanbul,Russian=Moscow,Moscow=Moscow,Belarus=Minsk,Kaliningrad=Kaliningrad",
    "Pacific": "New Zealand=Auckland,Hawaiian=Honolulu,Fiji=Fiji,Tonga=Tongatapu,Samoa=Apia,"
    "West Pacific=Port_Moresby,Central Pacific=Guadalcanal",
}
_LONG_NAMES = {
    name.lower(): f"{area}/{city}"
    for area, pairs in _WINDOWS.items()
    for name, _, city in (pair.partition("=") for pair in pairs.split(","))
}
_MEXICAN = {"central": "America/Mexico_City", "mountain": "America/Mazatlan", "pacific": "America/Tijuana"}
_LONG_NAME = re.compile(
    rf"(?:^|[^\w\s.]\s*|\b(?:time|timestamp|date|zone|in) )({'|'.join(map(re.escape, _LONG_NAMES))})"
    r"(?: standard| daylight| summer)? time\b( \(mexico\))?"
)
_UNIVERSAL = re.compile(r"coordinated universal time|greenwich mean time|(?:time|stamp|date)(?:utc|gmt)")
_PLACE = re.compile(r"[A-Za-z]+(?:/[A-Za-z_-]+(?:[+-]\d+)?){1,2}")
_OFFSET = re.compile(r"(?:(?:utc|gmt) ?|(?<![\w+-])(?=.\d\d:?\d\d))([+-]) ?(\d\d?)(?::?(\d\d)|\.(5|75))?(?![\d.])")
# Performance Monitor's first cell ends with the minutes from local time to UTC.
_PERFMON = re.compile(r"\(pdh-[ct]sv [\d.]+\).*\((-?\d{1,3})\)")
# People write the winter's abbreviation all the year round.
_REGIONS = {"CET": "Europe/Berlin", "MEZ": "Europe/Berlin", "EET": "Europe/Athens", "WET": "Europe/Lisbon"}
_REGIONS |= {"EST": "America/New_York", "MST": "America/Denver", "PST": "America/Los_Angeles"}
_REGIONS |= {"AEST": "Australia/Sydney", "NZST": "Pacific/Auckland"}
_ALL_YEAR = {"ET": "America/New_York", "CT": "America/Chicago", "MT": "America/Denver", "PT": "America/Los_Angeles"}
_SEVERAL = ("IST", "CST", "BST", "AST", "ADT", "GST", "SST", "AMT", "ECT")


class NamedZone(NamedTuple):
    spelled: str
    zone: tzinfo | None  # None where the name stands for several zones, or is unknown
    region: ZoneInfo | None = None  # of a fixed offset: the clocks that keep it for a part of the year
    at_start: bool = False  # the offset is only that of the first row


def is_perfmon(heading: str) -> bool:
    return heading.lower().startswith("(pdh-")


def zone_in(text: str) -> NamedZone | None:
    text = normalize(text[:300]).replace("–", "-")
    lower = text.lower()
    place = _place_in(text)
    if perfmon := _PERFMON.match(lower):
        return NamedZone(text, timezone(-timedelta(minutes=int(perfmon[1]))), place, at_start=True)
    if place:
        return NamedZone(str(place), place)
    if (offset := _OFFSET.search(lower)) and int(offset[2]) <= 14:
        # Windows shows a zone by its winter's offset and its cities: "(UTC+01:00) Amsterdam, Berlin".
        if place := _city_in(text[offset.end() :]):
            return NamedZone(str(place), place)
        minutes = 60 * int(offset[2]) + int(offset[3] or 0) + 60 * float(f"0.{offset[4] or 0}")
        return NamedZone(offset[0].upper(), timezone(timedelta(minutes=minutes) * int(offset[1] + "1")))
    if unknown := re.search(r"[\w. ]+ (?:standard|daylight|summer) time", text, re.IGNORECASE):
        return NamedZone(unknown[0].strip(), None)
    return NamedZone("UTC", UTC) if _UNIVERSAL.search(lower) else _abbreviated(words_of(text))


def _place_in(text: str) -> ZoneInfo | None:
    for name in _PLACE.findall(text.replace("_", " ", 1)) + _PLACE.findall(text):
        if known := _iana_names().get(name.lower()):
            return ZoneInfo(known)
    if name := _LONG_NAME.search(text.lower()):
        return ZoneInfo(_MEXICAN[name[1]] if name[2] and name[1] in _MEXICAN else _LONG_NAMES[name[1]])
    return None


def _city_in(text: str) -> ZoneInfo | None:
    cities = [city.strip(" ()[]").lower().replace(" ", "_") for city in text.split(",")]
    known = {name.rpartition("/")[2]: spelled for name, spelled in sorted(_iana_names().items()) if "/" in name}
    return next((ZoneInfo(known[city]) for city in cities if city in known), None)


@functools.cache
def _iana_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def _abbreviated(words: list[str]) -> NamedZone | None:
    # Not the Z of a format such as `YYYY-MM-DDThh:mmZ`, and lower case only at the end, as in `time_cet`.
    names = [word.upper() for word in words if len(word) > 1 and (word.isupper() or word == words[-1])]
    fixed = [name for name in names if name in ZONE_HOURS]
    region = next((ZoneInfo(_REGIONS[name]) for name in fixed if name in _REGIONS), None)
    if region and len({ZONE_HOURS[name] for name in fixed}) > 1:  # CET/CEST
        return NamedZone(str(region), region)
    if several := next((name for name in names if name in _SEVERAL), None):
        return NamedZone(several, None)
    if fixed:
        return NamedZone(fixed[0], timezone(timedelta(hours=ZONE_HOURS[fixed[0]])), region)
    return next((NamedZone(name, ZoneInfo(_ALL_YEAR[name])) for name in names if name in _ALL_YEAR), None)
