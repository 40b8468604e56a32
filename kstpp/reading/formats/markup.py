"""XML as a stream of tags. No tree is built, no entity is expanded, and nothing else is opened."""

from collections.abc import Callable
from xml.parsers.expat import ErrorString, ExpatError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from kstpp.errors import KstppError


def scan(
    document: bytes | str,
    place: str,
    start: Callable[[str, dict[str, str]], None],
    end: Callable[[str], None],
    text: Callable[[str], None],
) -> None:
    """Call the three for each opening tag, closing tag and piece of text. A tag is `namespace}name`."""
    guarded = DefusedXMLParser(forbid_dtd=True)
    parser = guarded.parser
    parser.ordered_attributes, parser.DefaultHandlerExpand = False, None
    parser.CommentHandler = parser.ProcessingInstructionHandler = None
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, text
    try:
        parser.Parse(document, True)
    except DefusedXmlException:
        cause = "declares a DOCTYPE, whose entities kstpp does not expand"
        raise KstppError(f"{place}: {cause}. Remove the declaration, or export the file again.") from None
    except ExpatError as error:
        cause = f"the XML is damaged or cut short ({ErrorString(error.code)})"
        raise KstppError(f"{place}, line {error.lineno}: {cause}. Fetch or save it again.") from None
