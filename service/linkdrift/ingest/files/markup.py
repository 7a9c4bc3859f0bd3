"""XML, read with no entities, so that a small file cannot grow or name other files."""

import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from linkdrift.model.errors import InputError

XML = re.compile(r"\s*<[?!a-z]")
_ROOT = re.compile(r"<(?:\w+:)?(rrd|xport|graphml)[\s>]")
_HEAD = 10_000  # characters, within which the root element lies


def root_name(text: str) -> str:
    """`rrd`, `xport` or `graphml`; empty for any other text."""
    match = _ROOT.search(text, 0, _HEAD) if XML.match(text) else None
    return match[1] if match else ""


def parse_xml(text: str, path: str) -> Element:
    """The root element. Names lose their namespace's prefix."""

    def check_doctype(_name: str, _system: str | None, _public: str | None, has_declarations: int) -> None:
        if has_declarations:
            raise InputError(f"{path} declares XML entities or defaults, which are not read: take out its DOCTYPE")

    def refuse_entity(name: str, _is_parameter: int) -> None:
        raise InputError(f"{path} has the unknown XML entity &{name[:40]};")

    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = check_doctype
    parser.SkippedEntityHandler = refuse_entity
    parser.StartElementHandler = lambda name, attributes: builder.start(name.rpartition(":")[2], attributes)
    parser.EndElementHandler = lambda name: builder.end(name.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    try:
        # The text is decoded already, and may have empty lines before its declaration.
        parser.Parse(re.sub(r"\A(\s*)<\?xml\s[^>]*>", r"\1", text), True)
    except expat.ExpatError as error:
        raise InputError(f"{path} is not valid XML: {error}") from None
    return builder.close()


def text_of(element: Element, child: str) -> str:
    return (element.findtext(child) or "").strip()
