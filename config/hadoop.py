"""Hadoop's XML files of properties, such as hbase-site.xml, and those that load the coprocessor."""

from collections.abc import Mapping
from xml.sax.saxutils import escape

OBSERVER = {
    f"hbase.coprocessor.{role}.classes": "palpatine.FeedObserver"
    for role in ("region", "regionserver")
}


def site_xml(properties: Mapping[str, object], notes: Mapping[str, str] | None = None) -> str:
    """A note goes above the property of its name."""
    lines = []
    for name, value in properties.items():
        if notes and notes.get(name):
            lines.append(f"  <!-- {notes[name]} -->\n")
        text = escape(str(value))
        lines.append(f"  <property><name>{name}</name><value>{text}</value></property>\n")
    return f"<configuration>\n{''.join(lines)}</configuration>\n"
